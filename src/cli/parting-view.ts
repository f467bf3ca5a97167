import type { Outcome } from '../db/outcome';
import { paint } from './colour';
import { wrap } from './output';

/** What becomes of a table without walle. A command gets a line of its own, unwrapped, so that it can be pasted. */
export function formatParting(notes: Outcome[]): string {
  const lines = notes.flatMap(({ outcome, detail }) => {
    const [text = '', command] = (detail ?? '').split(/(?<=:) (?=walle revert )/);
    const wrapped = wrap(outcome === 'unseen' ? paint('yellow', text) : text, '  - ');
    return command === undefined ? [wrapped] : [wrapped, `      ${command}`];
  });
  return lines.join('\n');
}
