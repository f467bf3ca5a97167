import type { Step } from './driver';

/**
 * A `nextStep` for an operation that reads all its steps from the catalog at once. The list is read anew after a step
 * has failed, as that may have left something behind, and after a swap has sent the driver back.
 */
export function fromList<Plan>(
  list: (plan: Plan) => AsyncGenerator<Step, void>,
): (plan: Plan) => Promise<Step | undefined> {
  let rest: AsyncGenerator<Step, void> | undefined;
  return async (plan) => {
    const steps = rest ?? list(plan);
    rest = undefined;
    const { done, value: step } = await steps.next();
    if (done === true) return undefined;
    const run = async (): Promise<void> => {
      await step.run?.();
      rest = steps;
    };
    return { ...step, run };
  };
}
