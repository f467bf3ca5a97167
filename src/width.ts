import { WalleError } from './errors';

export const WIDTHS = [
  '1 hour',
  '2 hours',
  '3 hours',
  '4 hours',
  '6 hours',
  '8 hours',
  '12 hours',
  '1 day',
  '1 week',
  '1 month',
] as const;

/** How much time each new partition covers. */
export type Width = (typeof WIDTHS)[number];

/** The engine names the choices for any interval that is none of them, but cannot for text that is no interval. */
export function requireInterval(width: string | undefined): void {
  if (width === undefined || /^\s*\d+\s*(h|hours?|d|days?|w|weeks?|mons?|months?)\s*$/i.test(width)) return;
  throw new WalleError(`width is ${JSON.stringify(width)}, but must be one of ${WIDTHS.join(', ')}`);
}
