// Numbers as people read them.

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const UNKNOWN = "–";

export const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);

export const count = (n) => (n < 10_000 ? n.toLocaleString("en", { maximumFractionDigits: n < 10 ? 2 : 0 }) : compact.format(n));

export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export const rate = (n) => (n > 0 && n < 0.1 ? "<0.1/s" : `${count(Math.round(n * 10) / 10)}/s`);

export const percent = (fraction) => (Number.isFinite(fraction) ? `${(100 * fraction).toFixed(1)}%` : UNKNOWN);

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export const byName = (a, b) => a.localeCompare(b, "en", { numeric: true });

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${Number(n.toFixed(n < 100 ? 1 : 0))} ${units[unit]}`;
}

export function duration(seconds) {
  const [size, unit] = [[86_400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Number((seconds / size).toFixed(unit === "s" ? 0 : 1))} ${unit}`;
}
