import { SelectQueryBuilder, type ObjectLiteral } from 'typeorm';
import { WalleError } from '../errors';

function refusal(method: string): WalleError {
  return new WalleError(
    `a query on history only reads, so ${method}() is refused: it would ignore the range and the device. ` +
      'Change live rows through the repository, or remove a device everywhere with eraseDevice',
  );
}

/**
 * TypeORM's writing builders aim at the entity's table, and drop the subquery that holds the range. This is a class
 * because a clone is made by its original's constructor, and so refuses too.
 */
export class ReadOnlyBuilder<Entity extends ObjectLiteral> extends SelectQueryBuilder<Entity> {
  override insert(): never {
    throw refusal('insert');
  }

  override update(): never {
    throw refusal('update');
  }

  override delete(): never {
    throw refusal('delete');
  }

  override softDelete(): never {
    throw refusal('softDelete');
  }

  override restore(): never {
    throw refusal('restore');
  }

  override relation(): never {
    throw refusal('relation');
  }
}
