/** Told how far a long piece of work has come. */
export interface Progress {
  start(label: string, total: number): void;
  advance(amount: number): void;
  stop(): void;
}

const nothing = (): void => undefined;
export const NO_PROGRESS: Progress = { start: nothing, advance: nothing, stop: nothing };

export async function withProgress<Result>(
  progress: Progress,
  label: string,
  total: number,
  work: () => Promise<Result>,
): Promise<Result> {
  progress.start(label, total);
  try {
    return await work();
  } finally {
    progress.stop();
  }
}
