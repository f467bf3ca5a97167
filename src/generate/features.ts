/** The folders of sql/ that hold the engine, each with those that it may call. A seam is filled in this order. */
export const FEATURES = {
  core: [],
  history: ['core'],
  adopt: ['core'],
  archive: ['core', 'history'],
  statements: ['core'],
  operations: ['core'],
  convert: ['core', 'history', 'adopt', 'statements', 'operations'],
  reindex: ['core', 'history', 'operations'],
  distribute: ['core', 'history', 'statements', 'operations', 'convert', 'summaries'],
  advice: ['core', 'history'],
  summaries: ['core', 'history'],
  setup: ['core', 'history', 'summaries'],
  points: ['core', 'history', 'archive', 'convert', 'reindex', 'distribute', 'advice', 'summaries', 'setup'],
} as const;

export type Feature = keyof typeof FEATURES;

export const ALL_FEATURES = Object.keys(FEATURES) as Feature[];
