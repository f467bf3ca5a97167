import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 90_000,
    hookTimeout: 120_000,
    // The tests mostly wait, for a server or for a lock.
    maxWorkers: 3,
  },
});
