// From the client's arguments to those of a SQL function.
import { WalleError } from '../errors';
import type { TimeRange } from './options';

export function interval(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : `${ms} ms`;
}

export function inMilliseconds({ from, until }: TimeRange): { fromMs: number; untilMs: number } {
  return { fromMs: Number(from), untilMs: Number(until) };
}

/** A call with named arguments. Those that are undefined keep their SQL defaults. */
export function namedCall(routine: string, args: object): [call: string, values: unknown[]] {
  const given = Object.entries(args).filter(([, value]) => value !== undefined);
  const names = given.map(([name]) => {
    if (!/^[a-zA-Z]+$/.test(name)) throw new WalleError(`${JSON.stringify(name)} is not an argument of ${routine}`);
    return name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  });
  return [
    `public.${routine}(${names.map((name, at) => `${name} => $${at + 1}`).join(', ')})`,
    given.map(([, value]): unknown => value),
  ];
}
