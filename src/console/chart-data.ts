import { cellText, isTemporal } from './format.js';
import type { Column, ResultView } from './types.js';

/** The theme has this many series colours. `chartData` returns one extra series to show that some are left out. */
export const MAX_SERIES = 8;

export interface ChartChoice {
  x: Column;
  /** The numeric columns to draw. */
  y: Column[];
  /** Each distinct value of this column gets a series of its own. */
  split?: Column;
  /** If true, the x values are treated as names and drawn side by side in the order of the rows. */
  isCategorical: boolean;
}

export interface ChartData {
  x: number[];
  /** In a categorical chart, the name of each position in `x`. Otherwise the list is empty. */
  categories: string[];
  series: { label: string; values: (number | null)[] }[];
}

function toNumber({ type }: Column, value: unknown): number | null {
  if (value === null) return null;
  // Charts are drawn in UTC, so reading a time without a zone as UTC shows it unchanged.
  const number = isTemporal(type) ? Date.parse(`${value}${type === 'timestamp_ntz' ? 'Z' : ''}`) / 1000 : Number(value);
  return Number.isFinite(number) ? number : null;
}

/** Turns rows into series along x. Rows with the same x and series get a point each, so that none hides another. */
export function chartData(rows: ResultView['rows'], { x, y, split, isCategorical }: ChartChoice): ChartData {
  const slots = new Map<string, { at: number | string; values: Map<string, number | null> }>();
  const repeats = new Map<string, number>();
  const labels = new Set<string>();
  for (const row of rows) {
    const at = isCategorical ? cellText(row[x.name]) : toNumber(x, row[x.name]);
    if (at === null) continue;
    const group = split && cellText(row[split.name]);
    const identity = JSON.stringify([at, group]);
    const repeat = repeats.get(identity) ?? 0;
    repeats.set(identity, repeat + 1);
    const slot = slots.get(`${repeat}:${at}`) ?? { at, values: new Map() };
    slots.set(`${repeat}:${at}`, slot);
    for (const column of y) {
      const label = group === undefined ? column.name : y.length === 1 ? group : `${group}: ${column.name}`;
      labels.add(label);
      slot.values.set(label, toNumber(column, row[column.name]));
    }
  }
  const ordered = [...slots.values()];
  if (!isCategorical) ordered.sort((a, b) => Number(a.at) - Number(b.at));
  return {
    x: ordered.map(({ at }, index) => (isCategorical ? index : Number(at))),
    categories: isCategorical ? ordered.map(({ at }) => String(at)) : [],
    series: (split ? [...labels].sort() : [...labels])
      .slice(0, MAX_SERIES + 1)
      .map((label) => ({ label, values: ordered.map(({ values }) => values.get(label) ?? null) })),
  };
}
