import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

export default defineConfig(
  { ignores: ['dist', '.walle'] },
  js.configs.recommended,
  {
    files: ['{src,dev,bench,scripts}/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  { files: ['test/**/*.ts', '*.mts'], extends: [typescript.configs.recommended] },
  {
    files: ['**/*.cjs'],
    languageOptions: { globals: { __dirname: 'readonly', console: 'readonly', process: 'readonly' } },
  },
);
