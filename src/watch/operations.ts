import { queryRows, type Database } from '../db/query';
import { mayReadView } from './views';

/** A conversion, split, revert or index build that has begun and not finished. */
export interface OperationStatus {
  table: string;
  operation: string;
  /** False if it was interrupted. */
  isRunning: boolean;
  phase: string;
  done: number | null;
  total: number | null;
  beganAt: Date;
  movedAt: Date;
  resumeCommand: string;
  /** Null for a revert that is past its swap. */
  abortCommand: string | null;
}

/** Empty before an older installation is upgraded, and for a role that may not read the view. */
export async function listOperations(db: Database, tables?: string[]): Promise<OperationStatus[]> {
  if (!(await mayReadView(db, 'walle_operations'))) return [];
  return queryRows<OperationStatus>(
    db,
    `SELECT parent::text AS "table", operation, is_running AS "isRunning", phase, done::float8, total::float8,
            began_at AS "beganAt", moved_at AS "movedAt", resume_command AS "resumeCommand",
            abort_command AS "abortCommand"
     FROM public.walle_operations WHERE $1::regclass[] IS NULL OR parent = ANY ($1) ORDER BY began_at`,
    [tables],
  );
}
