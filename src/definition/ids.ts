import type { ColumnDefinition } from './types';

/**
 * A version 7 UUID: 48 bits of milliseconds, the version, 12 bits of the millisecond's fraction, and the
 * variant and 62 random bits of a version 4 one. Such ids go to the end of the primary key instead of all
 * over it. It uses built-in functions only, so the table does not depend on walle.
 */
const TIME_ORDERED_UUID =
  "(overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') placing '7' from 13 for 0)" +
  ' || substr(gen_random_uuid()::text, 19))::uuid';

export function withTimeOrderedId(column: ColumnDefinition): ColumnDefinition {
  return column.default === 'gen_random_uuid()' ? { ...column, default: TIME_ORDERED_UUID } : column;
}
