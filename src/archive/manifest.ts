import { z } from 'zod';
import { readTypedFile } from '../config/text';
import { daySchema } from '../day';
import { WalleError, errorMessage } from '../errors';

export const FORMAT_VERSION = 3;

/**
 * A bigint of epoch milliseconds, as text because JSON numbers cannot hold them all; null for no limit. The wall clock
 * of a timestamp or date key counts as UTC.
 */
const bound = z
  .string()
  .regex(/^-?\d{1,19}$/)
  .nullable();

/** It is stored in a table's mark, so it has no space or comma. */
const id = z.string().regex(/^[\w-]+$/);

const originSchema = z.object({
  archiveId: id,
  /** The database's name, for people. */
  database: z.string(),
  /** Differs in every restored or cloned database. */
  databaseId: z.string(),
  tableId: z.string(),
  /** With `databaseId`, says where the columns' numbers count. */
  tableOid: z.string(),
  /** The table's own archives of this day that were in the folder before. */
  follows: z.array(id),
});

export type Origin = z.infer<typeof originSchema>;

/** The rows that a table had in a range of time. If they came by way of a file, `asOf` is when that was written. */
const provenanceSchema = z.object({ sourceId: id, fromMs: bound, toMs: bound, asOf: z.iso.datetime().nullable() });

export type Provenance = z.infer<typeof provenanceSchema>;

const manifestSchema = z.object({
  formatVersion: z.literal([1, 2, FORMAT_VERSION]),
  /** Format 1 has none. */
  origin: originSchema.optional(),
  /** UTF8 unless stated. */
  encoding: z.enum(['UTF8', 'SQL_ASCII']).optional(),
  table: z.string(),
  source: z.string(),
  /** The id of the table that was read, with the day if it was read by days. */
  sourceId: id,
  /** Whose rows that table had, its own included. Formats 1 and 2 have `replaces` instead. */
  continues: z.array(provenanceSchema).optional(),
  replaces: z.array(z.string()).optional(),
  /** The table was detached, and a restore had brought its rows back. */
  isSpare: z.boolean().optional(),
  day: daySchema,
  /** Null for rows with broken clocks that arrived on `day`. */
  bounds: z.object({ fromMs: bound, toMs: bound }).nullable(),
  columns: z.array(z.object({ name: z.string(), type: z.string(), number: z.int().nullish() })).min(1),
  rows: z.int().min(0),
  bytes: z.int().min(0),
  /** Of the gzipped file. */
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  archivedAt: z.iso.datetime(),
});

export type Manifest = z.infer<typeof manifestSchema>;

/** Of any format but the first. */
export type ManifestWithOrigin = Manifest & { origin: Origin };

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
  if (data.formatVersion > 1 && data.origin === undefined) throw damaged('it has no origin');
  const sources = data.formatVersion > 2 ? 'continues' : 'replaces';
  if (data[sources] === undefined) throw damaged(`it has no ${sources}`);
  return data;
}

/** The id of the table that a file was read from. */
export function tableIdOf(sourceId: string): string {
  return sourceId.replace(/-\d{8}$/, '');
}
