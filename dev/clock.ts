import type { Database } from '../src/db/query';
import { quoteText } from '../src/db/quote';

/** Stops the engine's clock at a moment, for every session of this database, until the next install. */
export async function setClock(db: Database, moment: string): Promise<void> {
  await db.query(`CREATE OR REPLACE FUNCTION walle.now() RETURNS timestamptz
                  LANGUAGE sql VOLATILE RETURN ${quoteText(moment)}::timestamptz`);
}
