import { WalleError } from './errors';
import { WIDTHS } from './limits';

/** How much time each new partition covers. */
export type Width = (typeof WIDTHS)[number];

/** The engine names the choices for any interval that is none of them, but cannot for text that is no interval. */
export function requireInterval(width: string | undefined): void {
  if (width === undefined || /^\s*\d+\s*(h|hours?|d|days?|w|weeks?|mons?|months?)\s*$/i.test(width)) return;
  throw new WalleError(`width is ${JSON.stringify(width)}, but must be one of ${WIDTHS.join(', ')}`);
}
