import { WALLE } from './contenders';
import { formatFigure, type Results } from './results';
import { COPY_RATE, RADIUS } from './suites/fleet';

const PANELS = {
  [COPY_RATE]: 'Ingest by COPY, rows per second (more is better)',
  [RADIUS]: 'Radius query on one day, ms (less is better)',
  'expire, a report on today': 'Worst insert wait while a day expires under a 3 s report, ms (less is better)',
};
const [WIDTH, LABEL_WIDTH, BAR_WIDTH, LINE] = [680, 150, 440, 22];

function bar(name: string, value: number, most: number, y: number): string {
  const width = Math.max(1, Math.round((BAR_WIDTH * value) / most));
  return (
    `<text x="${LABEL_WIDTH - 8}" y="${y}" text-anchor="end">${name}</text>` +
    `<rect x="${LABEL_WIDTH}" y="${y - 13}" width="${width}" height="17" fill="${name.startsWith(WALLE.name) ? '#1f6feb' : '#9aa4af'}"/>` +
    `<text x="${LABEL_WIDTH + width + 6}" y="${y}">${formatFigure(value)}</text>`
  );
}

/** The headline measures as SVG, as far as they were taken. */
export function drawChart(all: Results[]): string {
  const shapes: string[] = [];
  let y = 0;
  for (const [measure, title] of Object.entries(PANELS)) {
    const results = all.find(({ samples }) => samples.has(measure));
    if (results === undefined) continue;
    const values = results.contenders.map((name) => [name, results.median(measure, name)] as const);
    const most = Math.max(...values.map(([, value]) => value));
    shapes.push(`<text x="12" y="${(y += LINE + 12)}" font-weight="bold">${title}</text>`);
    for (const [name, value] of values) shapes.push(bar(name, value, most, (y += LINE)));
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + LINE}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
${shapes.join('\n')}
</svg>
`;
}
