// How packed days are shown.
import { totalOf, type PackedDay, type PackedTotal } from '../watch/packed';
import type { Policy } from '../watch/views';
import { paint } from './colour';
import { formatAmount, formatBytes, formatCount, formatTable, wrap } from './output';

const RECENT_DAYS = 7;

type Table = Pick<Policy, 'table' | 'isInstalled'>;

export function whereToReadPacked({ table, isInstalled }: Table): string {
  return `Packed rows are not in ${table}; ${isInstalled ? 'walle_history' : 'walle_history_of'} reads them.`;
}

function figures({ rows, bytes, liveBytes, ratio }: PackedDay | PackedTotal): string[] {
  return [formatCount(rows), formatBytes(bytes), formatBytes(liveBytes), ratio?.toFixed(1) ?? '?'];
}

export function formatPacked(table: Table, days: PackedDay[], all: boolean): string[] {
  if (days.length === 0) return [];
  const shown = all ? days : days.slice(-RECENT_DAYS);
  const hidden = days.length - shown.length;
  const lines = shown.map((each) => [each.day, ...figures(each), each.isHeld ? paint('yellow', 'held') : '']);
  return [
    '',
    formatTable(
      ['packed day', 'rows', 'size', 'before', 'ratio', ''],
      [...lines, ['total', ...figures(totalOf(days)), formatAmount(days.length, 'day')]],
      ['left', 'right', 'right', 'right', 'right', 'left'],
    ),
    ...(hidden > 0 ? [`The list leaves out ${formatAmount(hidden, 'older day')}; --all shows every packed day.`] : []),
    wrap(whereToReadPacked(table)),
  ];
}
