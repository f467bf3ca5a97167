import { DatabaseError } from 'pg';
import { describeError } from '../src/cli/output';
import { errorMessage } from '../src/errors';

/** Runs a script's main function; a failure is printed without a stack and sets the exit code. */
export function runMain(main: () => Promise<void> | void): void {
  Promise.resolve()
    .then(main)
    .catch((error: unknown) => {
      console.error(error instanceof DatabaseError ? describeError(error) : errorMessage(error));
      process.exitCode = 1;
    });
}
