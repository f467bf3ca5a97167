import type { Client } from 'pg';
import { queryValue } from '../src/db/query';

/** Checks that all who answer a question give the same rows, in whatever order. */
export class Agreement {
  private readonly first = new Map<string, { name: string; digest: string }>();

  /** Returns the number of rows. An empty answer is an error, since it would agree with any other mistake. */
  async check(question: string, { client, name }: { client: Client; name: string }, sql: string): Promise<number> {
    const [rows, sum] = await queryValue<[string, string]>(
      client,
      `SELECT ARRAY[count(*)::text, sum(hashtextextended(answer::text, 0))::text] FROM (${sql}) AS answer`,
    );
    if (rows === '0') throw new Error(`${name} gives no rows for "${question}"`);
    const digest = `${rows} rows with the checksum ${sum}`;
    const first = this.first.get(question) ?? { name, digest };
    if (first.digest !== digest)
      throw new Error(`For "${question}", ${name} gives ${digest}, but ${first.name} gives ${first.digest}`);
    this.first.set(question, first);
    return Number(rows);
  }
}
