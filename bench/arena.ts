import { randomBytes } from 'node:crypto';
import type { Client } from 'pg';
import { urlWith } from '../dev/server/cluster';
import { connect, withConnection } from '../src/db/connect';
import type { Contender } from './contenders';

/** A contender, set up in its own database. */
export interface Entry {
  contender: Contender;
  name: string;
  url: string;
  client: Client;
}

export async function open(url: string): Promise<Client> {
  const client = await connect({ connectionString: url });
  await client.query(`SET TimeZone = 'UTC'`);
  return client;
}

/** For work that is not timed, which may as well use every core. It fails only once all have ended. */
export async function sideBySide(entries: Entry[], work: (entry: Entry) => Promise<unknown>): Promise<void> {
  const working = entries.map(work);
  await Promise.allSettled(working);
  await Promise.all(working);
}

/** The server that all contenders share. */
export class Arena {
  constructor(
    private readonly url: string,
    private readonly extensions: string[],
  ) {}

  /** Sets up those contenders that the server can run, with the days `first` through `last`, and removes them after `work`. */
  async with(
    contenders: Contender[],
    [first, last]: [number, number],
    work: (entries: Entry[]) => Promise<void>,
  ): Promise<void> {
    const entries: Entry[] = [];
    try {
      for (const contender of contenders.filter(
        ({ needs }) => needs === undefined || this.extensions.includes(needs),
      )) {
        const database = `walle_bench_${randomBytes(4).toString('hex')}`;
        await this.admin(`CREATE DATABASE ${database} TEMPLATE template0`);
        const url = urlWith(this.url, { database });
        const entry = { contender, name: contender.name, url, client: await open(url) };
        entries.push(entry);
      }
      await sideBySide(entries, ({ contender, client }) => contender.setUp(client, first, last));
      await work(entries);
    } finally {
      for (const { client } of entries) {
        await client.end();
        await this.admin(`DROP DATABASE ${client.database ?? ''} WITH (FORCE)`);
      }
    }
  }

  private async admin(sql: string): Promise<void> {
    await withConnection({ connectionString: this.url }, (client) => client.query(sql));
  }
}
