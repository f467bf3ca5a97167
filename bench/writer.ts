import { setTimeout as sleep } from 'node:timers/promises';
import { open } from './arena';
import { timed } from './results';

export const INSERT =
  'INSERT INTO points (timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude)';

/** The longest that one of a stream of single-row inserts took while `work` ran. Its commits do not wait for the disk. */
export async function worstInsertWait(url: string, stamp: number, work: () => Promise<unknown>): Promise<number> {
  const writer = await open(url);
  const insert = (): Promise<unknown> => writer.query(`${INSERT} VALUES (${stamp}, 1, 0, 0)`);
  await writer.query('SET synchronous_commit = off');
  await insert();
  const state = { writing: true, worst: 0 };
  const writing = (async () => {
    while (state.writing) {
      state.worst = Math.max(state.worst, await timed(insert));
      await sleep(1);
    }
  })();
  try {
    await Promise.race([work(), writing]);
  } finally {
    state.writing = false;
    await writing.finally(() => writer.end());
  }
  return state.worst;
}
