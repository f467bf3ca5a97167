export { loadConfig } from './config/load';
export { defineConfig, type WalleConfig } from './config/schema';
export type { Outcome } from './db/outcome';
export { points } from './definition/points';
export type { ColumnDefinition, IndexDefinition, TableDefinition } from './definition/types';
export { WalleError } from './errors';
export * from './explain';
export type { CronJob } from './install/cron';
export { install, uninstall, type InstallOptions, type InstallResult } from './install/install';
