import { Presets, SingleBar } from 'cli-progress';
import { NO_PROGRESS, type Progress } from '../progress';

/** A bar on the terminal; nothing when the output goes elsewhere. */
export function progressBar(): Progress {
  if (!process.stderr.isTTY) return NO_PROGRESS;
  const format = '{bar} {percentage}%  {duration_formatted}  {label}';
  const bar = new SingleBar({ format, barsize: 30, clearOnComplete: true, linewrap: true }, Presets.shades_classic);
  return {
    start: (label, total) => bar.start(Math.max(total, 1), 0, { label: label.slice(-34) }),
    advance: (amount) => bar.increment(amount),
    stop: () => bar.stop(),
  };
}
