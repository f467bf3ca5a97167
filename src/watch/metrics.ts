import { Gauge, Registry } from 'prom-client';
import type { Growth } from './growth';
import { STATUSES, type Finding } from './health';
import { totalOf, type PackedDay, type PackedTotal } from './packed';

const MEASURES: Record<string, [name: string, help: string, scale?: number]> = {
  headroom: [
    'walle_headroom_seconds',
    'Whole days after today that have a partition; negative if today has none.',
    86_400,
  ],
  strays: ['walle_stray_rows', 'Rows outside any day; estimated above 10,000.'],
  indexes: ['walle_index_faults', 'Missing and invalid indexes.'],
  retention: ['walle_overdue_partitions', 'Expired partitions that are overdue.'],
  lock_table: ['walle_lock_table_ratio', 'Share of the lock table that a query over all days takes.'],
  disk: ['walle_disk_budget_ratio', 'Share of the disk budget that the table and its history take.'],
  job_create: ['walle_create_job_age_seconds', 'Time since the create job last ran.'],
  job_upkeep: ['walle_upkeep_job_age_seconds', 'Time since the upkeep job last ran.'],
};

const GROWTH_MEASURES: [field: Exclude<keyof Growth, 'table'>, name: string, help: string][] = [
  ['totalBytes', 'walle_size_bytes', 'Size of all partitions, detached tables and packed days, with their indexes.'],
  ['budgetBytes', 'walle_disk_budget_bytes', 'The size that the table and its history may reach.'],
  ['bytesPerDay', 'walle_daily_growth_bytes', 'What a recent day adds.'],
  ['packedBytesPerDay', 'walle_packed_daily_growth_bytes', 'What a recent day will take once it is packed.'],
  [
    'levelsOffAtBytes',
    'walle_projected_size_bytes',
    'Size at which retention holds the table; absent if it never does.',
  ],
];

const PACKED_MEASURES: [field: keyof PackedTotal, name: string, help: string][] = [
  ['rows', 'walle_packed_rows', 'Rows in packed days.'],
  ['bytes', 'walle_packed_bytes', 'Size of the packed days.'],
  ['ratio', 'walle_packed_ratio', 'Size that the packed days had before, over their size now.'],
];

/** The Prometheus text format. Without findings it says only that the check failed. */
export function toPrometheus(findings?: Finding[], growth: Growth[] = [], packed: PackedDay[] = []): Promise<string> {
  const registry = new Registry();
  const gauge = (name: string, help: string): Gauge =>
    (registry.getSingleMetric(name) as Gauge | undefined) ??
    new Gauge({ name, help, labelNames: ['check', 'table'], registers: [registry] });
  gauge('walle_up', 'Whether health could be checked.').set(findings ? 1 : 0);
  for (const { check, table, status, measure } of findings ?? []) {
    const labels = table === null ? {} : { table };
    gauge('walle_health_status', 'The result of a check: 0 ok, 1 warn, 2 fail.').set(
      { check, ...labels },
      STATUSES.indexOf(status),
    );
    const metric = MEASURES[check];
    if (metric && measure !== null) gauge(metric[0], metric[1]).set(labels, measure * (metric[2] ?? 1));
  }
  for (const [field, name, help] of GROWTH_MEASURES)
    for (const { table, [field]: bytes } of growth) if (bytes !== null) gauge(name, help).set({ table }, bytes);
  for (const table of new Set(packed.map((day) => day.table))) {
    const total = totalOf(packed.filter((day) => day.table === table));
    for (const [field, name, help] of PACKED_MEASURES)
      if (total[field] !== null) gauge(name, help).set({ table }, total[field]);
  }
  return registry.metrics();
}
