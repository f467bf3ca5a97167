import { expect, test } from 'vitest';
import { connectionSettings } from '../../src/db/settings';
import { installedDatabase, server } from '../support/database';
import { walle } from '../support/programs';

const { port } = new URL(server.url);

test.each([`127.0.0.1:${port},localhost:${port}`, `127.0.0.1,localhost:${port}`, `[::1]:${port},127.0.0.1:${port}`])(
  'the list of hosts %s in a URL is named, and the password is not',
  async (hosts) => {
    const { code, stderr } = await walle({ url: `postgres://walle:se,cret@${hosts}/fleet?sslmode=require` }, [
      'status',
    ]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`${hosts} is a list of hosts`)]);
    expect(stderr).not.toMatch(/cret|password/);
  },
);

test.each(['PGHOST', 'PGHOSTADDR'])('a list of hosts in %s is named', async (variable) => {
  const env = { [variable]: '127.0.0.1,127.0.0.1', PGPORT: `${port},${port}` };
  expect((await walle(null, ['status'], { env })).stderr).toMatch(
    new RegExp(`127.0.0.1,127.0.0.1 is a list of hosts.*${variable}\n`),
  );
});

test('a comma in a password is no list of hosts', () => {
  expect(connectionSettings('postgres://walle:1,2@localhost/fleet')).toMatchObject({ password: '1,2' });
  for (const password of ['1,2/3', '1,2/a=b', 'a,b?c=d'])
    expect(() => connectionSettings(`postgres://walle:${password}@localhost/fleet`)).toThrow('%XX');
});

test('a parameter that protects nothing gets one warning, apart from the output', async () => {
  const db = await installedDatabase();
  const query = new URLSearchParams(
    'supa=base-pooler.x&pool=5&encoding=utf8&statement_cache_size=0&tcp_user_timeout=1000&keepalives_interval=5&' +
      'keepalives_count=3&client_encoding=LATIN1&load_balance_hosts=random&sslcompression=1&gssdelegation=0&' +
      'socket_timeout=5&prepareThreshold=0&pool_max_conns=4&serverVersion=15&ApplicationName=fleet&timezone=UTC',
  );
  const { code, stdout, stderr } = await walle({ url: `${db.url}?${query}` }, ['maintain']);
  expect([code, stdout.includes('warning')]).toEqual([0, false]);
  expect(stderr.trim().split('\n')).toEqual(
    [...query.keys()].map((key) => expect.stringMatching(`^walle: warning: the connection parameter ${key}\\b`)),
  );
  expect(stderr).not.toContain('base-pooler');
});

test.each([
  'sslMode=require',
  'slmode=prefer',
  'sslaccept=strict',
  'tls=true',
  'channelBinding=require',
  'targetServerType=primary',
  'default_transaction_read_only=on',
  'currentSchema=fleet',
  'search_path=fleet',
  'schema=fleet',
  'database=fleet',
  'dbnmae=fleet',
  'prot=5433',
  'socket=/run',
  'hostaddr=localhost',
])('%s may protect something or mean another database, and is refused', (parameter) => {
  expect(() => connectionSettings(`${server.url}?${parameter}`)).toThrow(
    `cannot honour the connection parameter ${parameter.split('=')[0]}`,
  );
});
