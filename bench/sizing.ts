import { WALLE } from './contenders';
import { Results } from './results';

const REPORTS_PER_DAY = 2880;

/** Not a measurement: arithmetic on walle's measured bytes per row and rate. */
export function sizing(ingest: Results, rateMeasure: string): Results {
  const results = new Results('Calculated from the ingest figures, for a report every 30 s around the clock');
  const measured = (measure: string): number => ingest.median(measure, WALLE.name);
  for (const devices of [1000, 100_000, 1_000_000]) {
    const column = `${devices.toLocaleString('en')} devices`;
    const rows = devices * REPORTS_PER_DAY;
    results.add('rows per second', column, rows / 86_400);
    results.add('share of one COPY stream, %', column, (100 * rows) / 86_400 / measured(rateMeasure));
    results.add('disk per day, GB', column, (rows * measured('disk, bytes/row')) / 1e9);
    results.add('disk for 90 days, TB', column, (90 * rows * measured('disk, bytes/row')) / 1e12);
    results.add('WAL per day, GB', column, (rows * measured('WAL, bytes/row')) / 1e9);
  }
  return results;
}
