// Hosted services set timeouts on the role or database for the application's queries. They would cut our work short.
import type { Client, ClientBase } from 'pg';

const ON_EVERY_SERVER = ['statement_timeout', 'idle_in_transaction_session_timeout'];
const SINCE_17 = 'transaction_timeout';

type Timeouts = Record<string, string>;

/**
 * Statements that lift the timeouts until the transaction ends, which is safe through any pool.
 * The last takes a snapshot, so what must come before one is given as `beforeSnapshot`.
 */
export function liftForTransaction(...beforeSnapshot: string[]): string {
  return [
    ...ON_EVERY_SERVER.map((name) => `SET LOCAL ${name} = 0`),
    ...beforeSnapshot,
    `SELECT set_config('${SINCE_17}', '0', true) WHERE current_setting('${SINCE_17}', true) <> '0'`,
  ].join('; ');
}

async function setForSession(client: ClientBase, timeouts: Timeouts): Promise<void> {
  await client.query('SELECT set_config(key, value, false) FROM jsonb_each_text($1)', [JSON.stringify(timeouts)]);
}

/** Lifts the timeouts until the session ends. Returns those that were set. */
export async function liftForSession(client: ClientBase): Promise<Timeouts> {
  const { rows } = await client.query<{ name: string; value: string }>(
    `SELECT name, value FROM unnest($1::text[]) AS name, current_setting(name, true) AS value WHERE value <> '0'`,
    [[...ON_EVERY_SERVER, SINCE_17]],
  );
  if (rows.length > 0) await setForSession(client, Object.fromEntries(rows.map(({ name }) => [name, '0'])));
  return Object.fromEntries(rows.map(({ name, value }) => [name, value]));
}

/** A pooler greets its client with a process id of its own making. */
export async function isDirect(client: ClientBase): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid');
  return 'processID' in client && client.processID === Number(rows[0]?.pid);
}

/**
 * For work that is not one transaction, such as a CALL that commits: only a setting of the session reaches that.
 * Behind a pooler the setting would stay on a server connection that others get next, so there nothing is lifted,
 * and a run that is cut short reports the timeout and its fix.
 */
export async function withoutTimeouts<Result>(
  client: ClientBase & Partial<Pick<Client, 'end'>>,
  work: () => Promise<Result>,
): Promise<Result> {
  if (!(await isDirect(client))) return work();
  const earlier = await liftForSession(client);
  try {
    return await work();
  } finally {
    // A connection that cannot be put back as it was must not serve the application again.
    if (Object.keys(earlier).length > 0) await setForSession(client, earlier).catch(() => client.end?.());
  }
}
