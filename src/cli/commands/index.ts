import { createRequire } from 'node:module';
import type { Command } from 'commander';

/** The files of this folder, in the order of the help, and the commands that each one adds. */
const FILES: Record<string, string[]> = {
  install: ['install', 'uninstall'],
  maintain: ['maintain'],
  watch: ['health', 'status'],
  events: ['events'],
  explain: ['explain'],
  days: ['create', 'hold', 'release', 'pack', 'unpack'],
  drop: ['drop'],
  retention: ['retention'],
  erase: ['erase'],
  archive: ['archive', 'restore'],
  pause: ['pause', 'resume'],
  manage: ['manage'],
  unmanage: ['unmanage'],
  adopt: ['convert'],
  reindex: ['reindex'],
  'build-index': ['index'],
  split: ['split'],
  revert: ['revert'],
  distribute: ['distribute'],
};

/** Loads the file of the command that was typed, and so only its libraries. Help and a mistyped name need them all. */
export function addCommandsFor(program: Command, typed = ''): void {
  const load = createRequire(__filename);
  const own = Object.keys(FILES).filter((file) => FILES[file]?.includes(typed));
  for (const file of own.length > 0 ? own : Object.keys(FILES))
    (load(`./${file}`) as { addCommands: (program: Command) => void }).addCommands(program);
}
