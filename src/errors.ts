/** A problem that the user can fix. Its message says how. */
export class WalleError extends Error {
  override readonly name: string = 'WalleError';
}

/** The `code` of a system or PostgreSQL error. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The message, followed by the detail and the hint that a PostgreSQL error may have. */
export function errorWithDetail(error: unknown): string {
  const { detail, hint }: { detail?: unknown; hint?: unknown } = Object(error) as object;
  return [errorMessage(error), detail, hint]
    .filter((part) => typeof part === 'string')
    .map((part, at, all) => (at < all.length - 1 ? part.replace(/\.?$/, '.') : part))
    .join(' ');
}

/** One error that says what each of these says, if there are any. */
export function throwTogether(problems: WalleError[]): void {
  if (problems.length > 0) throw new WalleError(problems.map(({ message }) => message).join('. And '));
}
