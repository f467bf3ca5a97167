import { z } from 'zod';
import { WalleError } from './errors';

export const daySchema = z.iso.date({ error: 'expected a date as YYYY-MM-DD' });

export function isDay(text: string): boolean {
  return daySchema.safeParse(text).success;
}

/** Only the ISO form is taken: 03/04/2026 is March in one country and April in another. */
export function parseDay(text: string): string {
  const day = text.trim();
  if (!isDay(day)) {
    throw new WalleError(`${JSON.stringify(text)} is not a day in the form YYYY-MM-DD, such as 2026-03-04`);
  }
  return day;
}
