export { advise, type Advice } from './advice';
export { planMatchers, type PlanMatchers } from './matchers';
export { readPlan, type PlanSummary, type Scan } from './plan';
export { explain, type PartitionScan, type PlanReport, type TableReport } from './report';
export type { ExplainOptions } from './run';
export { startUpCosts, type StartUpCost } from './start-up';
