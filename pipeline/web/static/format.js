// Figures in words, and times in the plant's zone.

const SECONDS = { y: 365.25 * 86400, d: 86400, h: 3600, min: 60, s: 1 };
export const UNIT_WORDS = { s: "second", min: "minute", h: "hour", d: "day", y: "year" };
export const seconds = (length, unit) => length * SECONDS[unit];

/** Rounded down, so that a risk never shows as none. */
export const percent = (p) => `${(Math.floor(p * 1000 + 1e-10) / 10).toFixed(1)}%`;

export function number(x, roundingMode = "halfExpand") {
  if (x === null || x === undefined) return "–";
  const size = Math.abs(x);
  if (size && (size < 1e-3 || size >= 1e7)) return x.toExponential(1);
  const digits = size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return x.toLocaleString("en-GB", { ...digits, roundingMode });
}

/** For a figure whose third digit would mean nothing. */
export const coarse = (x) => (x >= 10 ? whole(x) : number(Number(x.toPrecision(2))));
export const whole = (count) => Math.round(count).toLocaleString("en-GB");
export const counted = (count, thing) => `${whole(count)} ${thing}${Math.round(count) === 1 ? "" : "s"}`;
export const length = (x, unit) => `${number(x)} ${UNIT_WORDS[unit]}${number(x) === "1" ? "" : "s"}`;

/** In the largest unit of which there are two. */
export function roughly(span) {
  const unit = Object.keys(SECONDS).find((name) => span >= 2 * SECONDS[name]) ?? "s";
  return `${whole(span / SECONDS[unit])} ${unit}`;
}

export const uptime = (row) => `${number(row.operational_time, "floor")} of ${number(row.horizon)} ${row.unit}`;

export function life(row) {
  if (row.life_p05 === null) return ["may never fail", ""];
  const high = row.life_p95 === null ? "never" : `${coarse(row.life_p95)} ${row.unit}`;
  const median = row.life_p50 === null ? "may never fail" : `${coarse(row.life_p50)} ${row.unit}`;
  return [median, `${coarse(row.life_p05)} to ${high}`];
}

/** The 90% interval of the reliability. Its upper end, too, never shows as 100%. */
export const interval = (row) =>
  row.rests_on === "given parameters" ? "" : `${percent(row.reliability_low).slice(0, -1)} to ${percent(row.reliability_high)}`;

/** A date that wearline advises. */
export function advised(row, key) {
  if (new Date(row[key]) - new Date(row.time) < 1000) return "now";
  return ["s", "min", "h"].includes(row.unit) ? moment(row[key]) : moment(row[key]).slice(0, 10);
}

export function sureness(row) {
  const chance = row.state_probability[row.state];
  return chance < 0.995 ? `${Math.floor(chance * 100)}% likely` : "";
}

let clock;

export function setZone(timeZone) {
  clock = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
}

/** 2025-03-14 09:30:00, as the plant's clocks show it. */
export const local = (time) => clock.format(new Date(time));
export const moment = (time) => (time ? local(time).slice(0, 16) : "–");
