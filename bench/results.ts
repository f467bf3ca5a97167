import type { Client } from 'pg';
import { queryValue } from '../src/db/query';

export function median(values: number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Planning and execution on the server, which leaves out sending the rows. */
export async function serverTime(client: Client, sql: string): Promise<number> {
  const [plan] = await queryValue<[Record<'Planning Time' | 'Execution Time', number>]>(
    client,
    `EXPLAIN (ANALYZE, TIMING false, FORMAT JSON) ${sql}`,
  );
  return plan['Planning Time'] + plan['Execution Time'];
}

/** Each round takes every item once and starts with the next one, so that drift in the machine hits all alike. */
export function rotated<Item>(items: Item[], round: number): Item[] {
  return [...items.slice(round % items.length), ...items.slice(0, round % items.length)];
}

export function* interleaved<Item>(items: Item[], rounds: number): Generator<[Item, number]> {
  for (let round = 0; round < rounds; round++) {
    for (const item of rotated(items, round)) yield [item, round];
  }
}

export function formatFigure(value: number): string {
  return value.toLocaleString('en', Number.isInteger(value) ? {} : { maximumSignificantDigits: 3 });
}

/** Samples by measure and contender, printed as a Markdown table of medians. */
export class Results {
  readonly samples = new Map<string, Map<string, number[]>>();

  /** Each figure is followed by its ratio to that of `baseline`. The `firstColumns` come first, in their order. */
  constructor(
    readonly title: string,
    private readonly baseline?: string,
    private readonly firstColumns: readonly string[] = [],
  ) {}

  add(measure: string, contender: string, value: number): void {
    const row = this.samples.get(measure) ?? new Map<string, number[]>();
    this.samples.set(measure, row.set(contender, [...(row.get(contender) ?? []), value]));
  }

  median(measure: string, contender: string): number {
    return median(this.samples.get(measure)?.get(contender) ?? []);
  }

  get contenders(): string[] {
    return [...new Set([...this.firstColumns, ...[...this.samples.values()].flatMap((row) => [...row.keys()])])];
  }

  /** These measures in this order. A pair is a measure and its new name. */
  excerpt(title: string, baseline: string, measures: (string | [string, string])[]): Results {
    const excerpt = new Results(title, baseline);
    for (const measure of measures) {
      const [from, to] = typeof measure === 'string' ? [measure, measure] : measure;
      const row = this.samples.get(from);
      if (row === undefined) throw new Error(`"${from}" was not measured`);
      excerpt.samples.set(to, row);
    }
    return excerpt;
  }

  toMarkdown(): string {
    const rows = [...this.samples.keys()].map((measure) => [
      measure,
      ...this.contenders.map((name) => this.cell(measure, name)),
    ]);
    const lines = [['', ...this.contenders], ['---', ...this.contenders.map(() => '---:')], ...rows];
    return `${this.title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`;
  }

  private cell(measure: string, contender: string): string {
    const value = this.median(measure, contender);
    if (Number.isNaN(value)) return '';
    const ratio = contender === this.baseline ? NaN : value / this.median(measure, this.baseline ?? '');
    return (
      formatFigure(value) +
      (Number.isFinite(ratio) ? ` (${formatFigure(Number(ratio.toPrecision(ratio < 1 ? 2 : 3)))}×)` : '')
    );
  }
}

/** Linux's figure for the session's process, which includes the shared buffers that it has touched. */
const PEAK_MB = `SELECT (substring(pg_read_file('/proc/self/status', 0, 9999, true) FROM 'VmHWM:\\s*(\\d+)')::float8 / 1024)`;

export async function peakMegabytes(client: Client): Promise<number> {
  return (await queryValue<number | null>(client, PEAK_MB)) ?? NaN;
}
