import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectionSettings } from '../../src/db/settings';
import { folderWith } from '../support/programs';

function settingsFrom(text) {
  vi.stubEnv('PGSERVICEFILE', join(folderWith({ services: Buffer.from(text, 'latin1') }), 'services'));
  onTestFinished(() => vi.unstubAllEnvs());
  return connectionSettings('postgres:///?service=fleet');
}

test.each([
  ['[fleet]\npassword=seña', /password of service "fleet" in .* save the file as UTF-8$/],
  ['[fleet]\nhost="localhost"', /host of service "fleet" in .* is "localhost".*without quotes/],
])('%j in a legacy code page is refused', (text, message) => {
  expect(() => settingsFrom(text)).toThrow(message);
});

test('comments and other services may hold anything, and a password keeps its quotes', () => {
  expect(settingsFrom('[other]\npassword=seña\n[fleet]\n# señal\npassword="a"')).toMatchObject({ password: '"a"' });
});
