import {
  Column,
  CreateDateColumn,
  Entity,
  UpdateDateColumn,
  type ColumnOptions,
  type ObjectLiteral,
  type Point as GeoJsonPoint,
  type Repository,
  type SelectQueryBuilder,
} from 'typeorm';
import type { HistoryQuery } from './client/options';
import { ReadOnlyBuilder } from './client/read-only-builder';
import { quoteName } from './db/quote';
import { points } from './definition/points';
import type { POINTS_COLUMNS } from './definition/points-columns';
import type { ColumnDefinition } from './definition/types';

type CamelCase<Name> = Name extends `${infer Head}_${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Name & string;

interface ValueByType {
  uuid: string;
  text: string;
  boolean: boolean;
  timestamptz: Date;
  jsonb: object;
  'geometry(Point,4326)': GeoJsonPoint;
}

type ValueOf<Type> = Type extends keyof ValueByType
  ? ValueByType[Type]
  : Type extends `varchar${string}`
    ? string
    : number;

/** The columns of `points` as camelCase properties. */
export type PointFields = {
  [Each in (typeof POINTS_COLUMNS)[number] as CamelCase<Each['name']>]:
    ValueOf<Each['type']> | (Each extends { nullable: false } ? never : null);
};

/** node-postgres reads a bigint as text. Epoch milliseconds and IMEIs fit a number exactly. */
const BIGINT_AS_NUMBER = {
  to: (value: unknown): unknown => value,
  from: (value: string | null | undefined): number | null | undefined =>
    typeof value === 'string' ? Number(value) : value,
};

function typeOptions(type: string): ColumnOptions {
  const [, base = type, size = ''] = /^(\w+)\((.*)\)$/.exec(type) ?? [];
  if (base === 'varchar') return { type: base, length: Number(size) };
  if (base !== 'geometry')
    return { type: type as ColumnOptions['type'], transformer: type === 'bigint' ? BIGINT_AS_NUMBER : undefined };
  const [spatialFeatureType, srid] = size.split(',');
  return { type: base, spatialFeatureType, srid: Number(srid) };
}

function decoratorFor({ name, type, nullable = true, default: expression }: ColumnDefinition): PropertyDecorator {
  const options: ColumnOptions = { name, nullable, primary: points.primaryKey.includes(name), ...typeOptions(type) };
  if (expression !== undefined) options.default = (): string => expression;
  if (name === points.policy.arrivalColumn) return CreateDateColumn(options);
  return name === 'updated_at' ? UpdateDateColumn(options) : Column(options);
}

/** The columns alone. Extend it in an entity of your own for another table name or extra columns. */
export const PointColumns = class PointColumns {
  declare id: string;
} as new () => PointFields;

for (const column of points.columns) {
  const property = column.name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  decoratorFor(column)(PointColumns.prototype as object, property);
}

/** TypeORM cannot describe a partitioned table, so it must never synchronize this one. */
export class Point extends PointColumns {}
Entity({ name: points.name, synchronize: false })(Point);

export type HistoryRange = Omit<HistoryQuery, 'columns'>;

/** The name of the entity's table, which also names the type of its rows. */
function rowType<Entity extends ObjectLiteral>({ metadata, manager }: Repository<Entity>): string {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no other name for it
  const { driver } = manager.connection;
  // A built-in type, such as `point` or `path`, would win over a table of that name.
  const isShadowed = driver.supportedDataTypes.some((type) => type === metadata.tableName);
  const schema = metadata.schema ?? (isShadowed ? driver.schema : undefined);
  return quoteName(...(schema ? [schema] : []), metadata.tableName);
}

/**
 * A query builder on the live, detached and packed rows of a range. It maps, filters and joins them as it does the
 * table's, but cannot write.
 */
export function historyQuery<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
  { from, until, imei }: HistoryRange,
  alias = 'point',
): SelectQueryBuilder<Entity> {
  const builder = repository.createQueryBuilder(alias).setParameters({
    walleFrom: Number(from),
    walleUntil: Number(until),
    walleImei: imei?.toString() ?? null,
  });
  // An alias that has both an entity and a subquery reads the one from the other.
  builder.expressionMap.findAliasByName(alias).subQuery =
    `(SELECT * FROM public.walle_history_of(NULL::${rowType(repository)}, :walleFrom, :walleUntil, CAST(:walleImei AS text)))`;
  return new ReadOnlyBuilder(builder);
}

/** The entities of a range, oldest first. */
export async function findHistory<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
  range: HistoryRange,
): Promise<Entity[]> {
  // Only the catalog knows which column is the table's time. If it has none, reading its history says what is wrong.
  const [key] = await repository.query<{ name: string }[]>(
    `SELECT a.attname AS name
     FROM pg_partitioned_table t JOIN pg_attribute a ON a.attrelid = t.partrelid AND a.attnum = t.partattrs[0]
     WHERE t.partrelid = $1::regclass`,
    [rowType(repository)],
  );
  const builder = historyQuery(repository, range);
  if (key !== undefined) builder.orderBy(quoteName(builder.alias, key.name));
  return builder.getMany();
}
