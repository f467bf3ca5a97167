import type { WalleClient } from '../../src';

export const WAYS = ['SQL', 'client', 'CLI'] as const;
export type Way = (typeof WAYS)[number];

/** One use of a feature, in each of the ways that it has. Only one of them is taken. */
export interface Use {
  /** SQL that comes first, and is not timed. */
  before?: string;
  SQL?: string;
  client?: (walle: WalleClient) => Promise<unknown>;
  /** The arguments, without --url. */
  CLI?: string[];
  /** The exit codes of a command that has done its work, if not only 0. */
  exitCodes?: number[];
  /** A condition in SQL that the use makes true. Left out for a read, which must give an answer that is not empty. */
  effect?: string;
}

export interface Feature {
  name: string;
  /** It can be done to a table only once. */
  once?: boolean;
  /** Turns count from 0, so that each can have a day or a device of its own. */
  use(turn: number): Use;
}
