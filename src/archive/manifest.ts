import { z } from 'zod';
import { readTypedFile } from '../config/text';
import { daySchema } from '../day';
import { WalleError, errorMessage } from '../errors';

export const FORMAT_VERSION = 1;

/** A bigint of epoch milliseconds, as text because JSON numbers cannot hold them all; null for no limit. */
const bound = z
  .string()
  .regex(/^-?\d{1,19}$/)
  .nullable();

const manifestSchema = z.object({
  formatVersion: z.literal(FORMAT_VERSION),
  table: z.string(),
  source: z.string(),
  /** A later part replaces this one if it has the same id, or lists it in `replaces`. */
  sourceId: z.string(),
  replaces: z.array(z.string()),
  day: daySchema,
  /** Null for rows with broken clocks that arrived on `day`. */
  bounds: z.object({ fromMs: bound, toMs: bound }).nullable(),
  columns: z.array(z.object({ name: z.string(), type: z.string() })).min(1),
  rows: z.int().min(0),
  bytes: z.int().min(0),
  /** Of the gzipped file. */
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  archivedAt: z.iso.datetime(),
});

export type Manifest = z.infer<typeof manifestSchema>;

export function readManifest(path: string): Manifest {
  const damaged = (why: string): WalleError =>
    new WalleError(`${path} is damaged (${why}); fetch it from another copy`);
  const text = readTypedFile(path);
  let input: unknown;
  try {
    input = JSON.parse(text);
  } catch (error) {
    throw damaged(errorMessage(error));
  }
  const version = z.object({ formatVersion: z.int() }).safeParse(input).data?.formatVersion ?? 0;
  if (version > FORMAT_VERSION) {
    throw new WalleError(
      `${path} has format version ${version}, but this package reads up to ${FORMAT_VERSION}; use a newer one`,
    );
  }
  const { data, error } = manifestSchema.safeParse(input);
  if (error) throw damaged(error.issues.map((issue) => `${z.core.toDotPath(issue.path)}: ${issue.message}`).join('; '));
  return data;
}
