// Half-open ranges of epoch milliseconds, as manifests state them.
import type { Manifest } from './manifest';

export type Bounds = NonNullable<Manifest['bounds']>;

export const ALL_TIME: Bounds = { fromMs: null, toMs: null };

const LONGEST_DAY_MS = 25n * 3_600_000n;
const NO_LIMIT = 10n ** 20n;

const start = ({ fromMs }: Bounds): bigint => BigInt(fromMs ?? -NO_LIMIT);
const end = ({ toMs }: Bounds): bigint => BigInt(toMs ?? NO_LIMIT);

export function isLongerThanADay(range: Bounds | null): boolean {
  return range !== null && end(range) - start(range) > LONGEST_DAY_MS;
}

export function overlap(a: Bounds, b: Bounds): boolean {
  return start(a) < end(b) && start(b) < end(a);
}

function withoutOne(range: Bounds, taken: Bounds): Bounds[] {
  if (!overlap(range, taken)) return [range];
  return [
    ...(start(range) < start(taken) ? [{ fromMs: range.fromMs, toMs: taken.fromMs }] : []),
    ...(end(taken) < end(range) ? [{ fromMs: taken.toMs, toMs: range.toMs }] : []),
  ];
}

export function without(range: Bounds, taken: Bounds[]): Bounds[] {
  return taken.reduce((rest, each) => rest.flatMap((piece) => withoutOne(piece, each)), [range]);
}

export function within(range: Bounds, kept: Bounds[]): Bounds[] {
  return without({ fromMs: range.fromMs, toMs: range.toMs }, without(ALL_TIME, kept));
}

/** As an int8range. */
export function rangeText({ fromMs, toMs }: Bounds): string {
  return `[${fromMs ?? ''},${toMs ?? ''})`;
}

/** As an int8multirange. */
export function multirangeText(ranges: Bounds[]): string {
  return `{${ranges.map(rangeText).join(',')}}`;
}
