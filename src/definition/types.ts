import type { INDEX_PROFILES } from '../limits';

export interface ColumnDefinition {
  readonly name: string;
  /** A PostgreSQL type, as in CREATE TABLE. */
  readonly type: string;
  /** True unless stated. */
  readonly nullable?: boolean;
  /** A SQL expression. */
  readonly default?: string;
}

export type IndexProfile = (typeof INDEX_PROFILES)[number];

export const INDEX_METHODS = ['btree', 'gist', 'spgist', 'gin', 'brin', 'hash'] as const;

/** A column by name, a column with a direction, or a SQL expression. */
export type IndexKey =
  string | { readonly column: string; readonly order: 'asc' | 'desc' } | { readonly expression: string };

export interface IndexDefinition {
  /** The index is named `idx_<partition>_<suffix>`. */
  readonly suffix: string;
  readonly columns: readonly IndexKey[];
  readonly using?: (typeof INDEX_METHODS)[number];
  readonly unique?: boolean;
  /** A SQL condition, for a partial index. */
  readonly where?: string;
  /** Storage parameters, such as `fillfactor`. */
  readonly with?: Readonly<Record<string, number | boolean>>;
  /** The profiles that include it; all of them unless stated. */
  readonly profiles?: readonly IndexProfile[];
}

export interface TableDefinition {
  readonly name: string;
  readonly extensions: readonly string[];
  readonly columns: readonly ColumnDefinition[];
  readonly primaryKey: readonly string[];
  /** A bigint column of epoch milliseconds. */
  readonly partitionKey: string;
  readonly indexes: readonly IndexDefinition[];
  /** The policy of a new table. What it leaves out has the engine's default. */
  readonly policy: {
    readonly deviceColumn: string;
    readonly arrivalColumn: string;
    /** A geometry that is usually the point of these two columns. Packing leaves it out where that holds. */
    readonly pointColumns?: readonly [geometry: string, x: string, y: string];
  };
}
