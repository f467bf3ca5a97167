import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../errors';

/** The statement did not get a lock in time, or was the victim of a deadlock. */
export function gaveWay(error: unknown): boolean {
  return ['55P03', '40P01'].includes(errorCode(error) ?? '');
}

/**
 * Tries again while a lock is not to be had, for as long as the user would wait.
 * `isPassing` says whether another kind of error, met on that try, is worth one more.
 */
export async function retrying<Result>(
  waitSeconds: number,
  attempt: () => Promise<Result>,
  isPassing: (error: unknown, tries: number) => boolean = (): boolean => false,
): Promise<Result> {
  const deadline = Date.now() + waitSeconds * 1000;
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      const mayRetry = gaveWay(error) ? Date.now() < deadline : isPassing(error, tries);
      if (!mayRetry) throw error;
      await sleep(Math.min(200 * tries, 3000));
    }
  }
}
