// Whom the CLI trusts, with psql as the judge.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { serverAccount } from '../../dev/server/cluster';
import { withConnection } from '../../src/db/connect';
import { queryValue } from '../../src/db/query';
import { connectionSettings } from '../../src/db/settings';
import { Session, ownCluster, server } from '../support/database';
import { clientProgram, execute, folderWith, walle } from '../support/programs';

const USES_TLS = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
const NAME = 'db.walle.invalid';
const AUTHORITY = '[ca]\ndefault_ca = own\n[own]\ndatabase = index.txt\ndefault_md = sha256\ndefault_crl_days = 2\n';

/** A server whose certificate is for `subject`, and its authority's lists from before and after that is revoked. */
async function certifiedServer(subject) {
  const folder = folderWith({ 'ca.cnf': AUTHORITY, 'index.txt': '' });
  const file = (name) => join(folder, name);
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
  const certify = (name, more = '') =>
    openssl(
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.crt${more}`,
    );
  const as = (name, line) => openssl(`ca -config ca.cnf -cert ${name}.crt -keyfile ${name}.key ${line}`);
  certify('root');
  certify('other');
  certify('server', ` -CA root.crt -CAkey root.key -addext subjectAltName=${subject}`);
  as('other', '-gencrl -out other.crl');
  as('root', '-gencrl -out clean.crl');
  as('root', '-gencrl -crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z -out expired.crl');
  as('root', '-revoke server.crt');
  as('root', '-gencrl -out revoked.crl');
  for (const name of ['clean', 'revoked']) {
    writeFileSync(file(`both-${name}.crl`), ['other', name].map((each) => readFileSync(file(`${each}.crl`))).join(''));
    for (const copy of [name, `unhashed-${name}`]) {
      mkdirSync(file(copy));
      copyFileSync(file(`${name}.crl`), file(`${copy}/list.crl`));
    }
    openssl(`rehash ${name}`);
  }
  const cluster = await ownCluster();
  const { uid, gid } = serverAccount();
  for (const name of ['server.key', 'server.crt']) {
    copyFileSync(file(name), join(cluster.data, name));
    if (uid !== undefined) chownSync(join(cluster.data, name), uid, gid);
  }
  await (await Session.open(cluster.url)).run('ALTER SYSTEM SET ssl = on');
  await cluster.stop();
  await cluster.start();
  const homeWith = (list) => {
    const home = folderWith();
    mkdirSync(join(home, '.postgresql'));
    copyFileSync(file('root.crt'), join(home, '.postgresql/root.crt'));
    if (list) copyFileSync(file(list), join(home, '.postgresql/root.crl'));
    return { HOME: home };
  };
  return { cluster, file, homeWith };
}

/** `outcome` is whether TLS is used, or 'refused'. */
async function expectOfBoth(url, env, outcome) {
  const { code, stdout } = await execute(clientProgram('psql'), ['-XAtw', '-d', url, '-c', USES_TLS], { env });
  onTestFinished(() => vi.unstubAllEnvs());
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const reach = async () => withConnection(connectionSettings(url), (client) => queryValue(client, USES_TLS));
  const ours = await reach().catch(() => 'refused');
  vi.unstubAllEnvs();
  expect({ ours, psql: code === 0 ? stdout.trim() === 't' : 'refused' }, `${url} ${JSON.stringify(env)}`).toEqual({
    ours: outcome,
    psql: outcome,
  });
}

describe.skipIf(!server.binaries)('as to psql', { tags: 'slow' }, () => {
  test('a revoked certificate is refused, wherever the list is', async () => {
    const { cluster, file, homeWith } = await certifiedServer('IP:127.0.0.1');
    const full = `${cluster.url}?sslmode=verify-full`;
    for (const [list, outcome] of [
      ['clean.crl', true],
      ['both-clean.crl', true],
      ['revoked.crl', 'refused'],
      ['both-revoked.crl', 'refused'],
      ['other.crl', 'refused'],
      ['expired.crl', 'refused'],
    ]) {
      for (const mode of ['verify-full', 'verify-ca', 'require'])
        await expectOfBoth(`${cluster.url}?sslmode=${mode}`, homeWith(list), outcome);
      await expectOfBoth(`${cluster.url}?sslmode=prefer`, homeWith(list), outcome === true);
      await expectOfBoth(`${full}&sslcrl=${file(list)}`, homeWith('revoked.crl'), outcome);
      await expectOfBoth(full, { ...homeWith('clean.crl'), PGSSLCRL: file(list) }, outcome);
    }
    for (const [folder, outcome] of [
      ['clean', true],
      ['revoked', 'refused'],
      ['unhashed-clean', 'refused'],
      ['absent', 'refused'],
    ]) {
      await expectOfBoth(`${full}&sslcrldir=${file(folder)}`, homeWith('revoked.crl'), outcome);
      await expectOfBoth(full, { ...homeWith(), PGSSLCRLDIR: file(folder) }, outcome);
      await expectOfBoth(`${full}&sslcrldir=${file(folder)}&sslcrl=${file('other.crl')}`, homeWith(), outcome);
    }
    await expectOfBoth(full, homeWith('ca.cnf'), true);
    // Without a root certificate, nothing is checked.
    await expectOfBoth(`${cluster.url}?sslmode=require&sslcrl=${file('revoked.crl')}`, { HOME: folderWith() }, true);
    expect(await walle({ url: full }, ['status'], { env: homeWith('revoked.crl') })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/certificate revoked.*root\.crl/),
    });
  });

  test.each([
    [`DNS:${NAME}`, NAME],
    ['IP:127.0.0.1', '127.0.0.1'],
    ['IP:127.0.0.2', '127.0.0.2'],
  ])('beside hostaddr, host names the server of %s', async (subject, certified) => {
    const { cluster, homeWith } = await certifiedServer(subject);
    const { port, password, folder } = cluster.state;
    const env = homeWith();
    const at = (host) => `${cluster.url}?sslmode=verify-full&host=${host}`;
    for (const host of [NAME, '127.0.0.1', '127.0.0.2']) {
      const outcome = host === certified || 'refused';
      await expectOfBoth(`${at(host)}&hostaddr=127.0.0.1`, env, outcome);
      await expectOfBoth(at(host), { ...env, PGHOSTADDR: '127.0.0.1' }, outcome);
    }
    await expectOfBoth(`${cluster.url}?sslmode=require&host=${folder}&hostaddr=127.0.0.1`, env, true);
    const PGPASSFILE = join(folderWith({ passwords: `${NAME}:${port}:*:postgres:${password}\n` }), 'passwords');
    chmodSync(PGPASSFILE, 0o600);
    await expectOfBoth(`postgres://postgres@${NAME}:${port}/postgres?hostaddr=127.0.0.1`, { ...env, PGPASSFILE }, true);
  });
});
