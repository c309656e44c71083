// Draws a grid of bar charts as SVG: a row for each job, a column for each runtime.

import type { Medians } from "./measure.ts";

export interface Chart {
  title: string;
  columns: string[];
  /** Each row has one race for each column. Tartan is first in a race. */
  rows: { title: string; races: Medians[] }[];
  notes: string[];
}

const MARGIN = 20;
const LINE = 18;
const BAR_HEIGHT = 12;
const WIDTHS = { name: 90, bar: 100, column: 268 };
const WIDTH = 2 * MARGIN + 3 * WIDTHS.column;

// An image cannot see its page's theme, which may differ from the system's. So it
// has its own background, and is legible in either case.
const STYLE = `
svg { --paper: #ffffff; --ink: #1f2328; --faint: #59636e; --rule: #d1d9e0; --ours: #0969da; --peer: #afb8c1; }
@media (prefers-color-scheme: dark) {
  svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #a2aab5; --rule: #3d444d; --ours: #4493f8; --peer: #59636e; }
}
text { font: 12px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: var(--ink); }
.paper { fill: var(--paper); stroke: var(--rule); }
.rule { fill: var(--rule); }
.ours { fill: var(--ours); }
.peer { fill: var(--peer); }
.title { font-size: 16px; font-weight: 600; }
.heading { font-size: 13px; font-weight: 600; }
.fastest { font-weight: 700; }
.faint { fill: var(--faint); }
`;

const escaped = (text: string): string =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

const text = (x: number, y: number, kind: string, content: string): string =>
  `<text x="${x}" y="${y}" class="${kind}">${escaped(content)}</text>`;

const box = (
  [x, y]: [number, number],
  [width, height]: [number, number],
  kind: string,
): string =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" class="${kind}"/>`;

const leftOf = (column: number): number => MARGIN + column * WIDTHS.column;

/** One race, fastest first. Its bars start at zero, and the longest fills the column. */
function bars(race: Medians, left: number, top: number): string[] {
  const sorted = [...race].sort(([, a], [, b]) => a - b);
  const longest = Math.max(...race.values());
  return sorted.flatMap(([name, ms], place) => {
    const [x, y] = [left + WIDTHS.name, top + (place + 1) * LINE];
    const length = Math.max(1, Math.round(ms / longest * WIDTHS.bar));
    const label = `${Math.round(ms).toLocaleString("en-US")} ms`;
    const kind = place === 0 ? "fastest" : "faint";
    return [
      text(left, y, kind, name),
      box(
        [x, y - 10],
        [length, BAR_HEIGHT],
        name === "Tartan" ? "ours" : "peer",
      ),
      text(x + length + 5, y, kind, label),
    ];
  });
}

/** The chart as a whole SVG file. */
export function toSvg({ title, columns, rows, notes }: Chart): string {
  let y = MARGIN + 14;
  const parts = [text(MARGIN, y, "title", title)];
  y += 28;
  parts.push(...columns.map((name, i) => text(leftOf(i), y, "heading", name)));
  const rule = (): void => {
    y += 12;
    parts.push(box([MARGIN, y], [WIDTH - 2 * MARGIN, 1], "rule"));
  };
  for (const { title, races } of rows) {
    rule();
    parts.push(text(MARGIN, y += 20, "heading", title));
    parts.push(...races.flatMap((race, i) => bars(race, leftOf(i), y + 2)));
    y += 2 + LINE * Math.max(...races.map(({ size }) => size));
  }
  rule();
  for (const note of notes) parts.push(text(MARGIN, y += LINE, "faint", note));
  const height = y + MARGIN - 4;
  return [
    "<!-- deno-fmt-ignore-file -->",
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${escaped(title)}</title>`,
    `<style>${STYLE}</style>`,
    box([0.5, 0.5], [WIDTH - 1, height - 1], "paper"),
    ...parts,
    "</svg>\n",
  ].join("\n");
}
