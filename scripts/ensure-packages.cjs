// Lets every npm script work from a bare clone. It runs before any package is there, so it uses none.
const { execSync } = require('node:child_process');
const { existsSync, statSync } = require('node:fs');
const { join } = require('node:path');

const root = join(__dirname, '..');
const installed = join(root, 'node_modules', '.package-lock.json');

// npm writes the two files within moments of each other, in either order.
if (!existsSync(installed) || statSync(installed).mtimeMs + 5000 < statSync(join(root, 'package-lock.json')).mtimeMs) {
  console.error('Installing npm packages.');
  // npm hands its own flags down to this command, and `npm pack --dry-run` needs the packages too.
  execSync('npm ci --no-dry-run --include=dev --ignore-scripts --no-audit --no-fund', {
    cwd: root,
    stdio: ['ignore', 2, 2],
  });
}
