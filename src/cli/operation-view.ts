import type { OperationStatus } from '../watch/operations';
import { formatMoment, wrap } from './output';

/** The commands are never wrapped, so that they can be pasted. */
export function formatOperation(each: OperationStatus): string[] {
  const { operation, table, phase, done, total } = each;
  const place = phase + (done !== null && total ? ` (${Math.min(100, Math.floor((100 * done) / total))}%)` : '');
  const subject = `"walle ${operation}" of ${table}`;
  if (each.isRunning) return [wrap(`${subject} is under way since ${formatMoment(each.beganAt)}: ${place}.`)];
  return [
    wrap(`${subject} was interrupted after ${formatMoment(each.movedAt)}: ${place}.`),
    `  go on: ${each.resumeCommand}`,
    ...(each.abortCommand === null ? [] : [`  undo:  ${each.abortCommand}`]),
  ];
}
