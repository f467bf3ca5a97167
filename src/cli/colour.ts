import { styleText } from 'node:util';
import type { HealthStatus } from '../watch/health';

type Style = Parameters<typeof styleText>[0];

export const STATUS_STYLES: Record<HealthStatus, Style> = { ok: 'green', warn: 'yellow', fail: ['bold', 'red'] };

/** Only a terminal gets colour. `hasColors` honours NO_COLOR and TERM=dumb. */
export function paint(style: Style, text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() && text !== '' ? styleText(style, text) : text;
}
