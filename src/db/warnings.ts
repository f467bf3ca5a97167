import type { ClientBase } from 'pg';

/** The engine's warning of settings that will cause trouble later, such as a full lock table. */
const UNWISE_SETTINGS = 'WA007';

/** Those, and what a plain RAISE WARNING says. */
export const ALL_WARNINGS = [UNWISE_SETTINGS, '01000'];

export async function hearingWarnings<Result>(
  client: ClientBase,
  onWarning: (message: string) => void,
  work: () => Promise<Result>,
  codes = [UNWISE_SETTINGS],
): Promise<Result> {
  const hear = ({ code = '', message = '' }: { code?: string; message?: string }): void => {
    if (codes.includes(code)) onWarning(message);
  };
  client.on('notice', hear);
  try {
    return await work();
  } finally {
    client.off('notice', hear);
  }
}
