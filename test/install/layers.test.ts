import { expect, test } from 'vitest';
import { inInstallOrder, wrongWayCalls } from '../../src/generate/layers';
import { engineFiles } from '../../src/generate/sources';

const calling = (path, name, called) => ({
  path,
  text: `CREATE OR REPLACE FUNCTION walle.${name}() RETURNS text LANGUAGE sql RETURN ${called};`,
});

test.each([
  ['a higher layer', '2-catalog/new.sql', 'take_locks', '3-locks/acquire.sql'],
  ['a folder of its own layer', '5-life-cycle/expire/new.sql', 'add_partitions', '5-life-cycle/create/make_days.sql'],
])('a call to %s is reported', (_, path, called, home) => {
  expect(wrongWayCalls([...engineFiles(), calling(path, 'added', `walle.${called}()`)])).toEqual([
    `walle.added in sql/${path} calls walle.${called} in sql/${home}`,
  ]);
});

test('a file is installed after those that it needs', () => {
  const files = [calling('1-base/a.sql', 'a', 'walle.b()'), calling('1-base/b.sql', 'b', `'b'`)];
  expect(inInstallOrder(files).map(({ path }) => path)).toEqual(['1-base/b.sql', '1-base/a.sql']);
});
