import fc from 'fast-check';
import { test } from 'vitest';
import { History } from './archives/history';
import { STEPS, steps } from './archives/steps';

const IS_SOAK = process.env.WALLE_SOAK === 'on';
const FIRST_SEED = Number(process.env.WALLE_SEED ?? 1);
const SEEDS = Number(process.env.WALLE_ARCHIVE_SEEDS ?? (IS_SOAK ? 200 : 2));
const LENGTH = 24;

test.for(Array.from({ length: SEEDS }, (_, n) => FIRST_SEED + n))(
  'a restore gives each row once, whatever came before: seed %i',
  { tags: 'slow', timeout: 300_000 },
  async (seed) => {
    const history = await History.begin({ hasKey: seed % 2 === 0, isConverted: seed % 4 !== 0 && seed % 8 !== 7 });
    const chosen = fc.sample(steps, { seed, numRuns: LENGTH, unbiased: true });
    const played = [];
    try {
      for (const step of [{ kind: 'copyAll' }, ...chosen, { kind: 'dropAll' }, { kind: 'restoreAll' }]) {
        played.push(JSON.stringify(step));
        await STEPS[step.kind](history, step);
        await history.expectLedger();
      }
    } catch (error) {
      console.error(`seed ${seed}:\n${played.join('\n')}`);
      throw error;
    }
  },
);
