export { loadConfig } from './config/load';
export { defineConfig, type WalleConfig } from './config/schema';
export type { Outcome } from './db/outcome';
export { points } from './definition/points';
export type { ColumnDefinition, IndexDefinition, TableDefinition } from './definition/types';
export { WalleError } from './errors';
export * from './explain';
export { migrationSql, removalSql, type ScriptOptions } from './generate/render';
export type { CronJob } from './install/cron';
export { install, uninstall, type InstallOptions, type InstallResult } from './install/install';
export { archiveDay, archiveDetached, type Archived, type ArchiveOptions } from './archive/archive';
export type { RenamedColumns } from './archive/columns';
export type { Manifest } from './archive/manifest';
export { restoreDay, type Restored, type RestoreOptions } from './archive/restore';
export type { TransferOptions } from './archive/session';
export {
  IncompleteError,
  WalleClient,
  type Circle,
  type ClientOptions,
  type Day,
  type ManageOptions,
  type Settings,
  type TimeRange,
} from './client/client';
export type { Progress } from './progress';
export type { Finding, HealthStatus } from './watch/health';
export type { Partition, Policy, Stray, WalleEvent } from './watch/views';
