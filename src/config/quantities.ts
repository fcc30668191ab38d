import type { Size } from "../cache/settings.js";
import { refuse } from "./config-error.js";

const MAX_QUANTITY_LENGTH = 64;

const BYTES_PER_UNIT: ReadonlyMap<string, number> = new Map([
  ["", 1],
  ["b", 1],
  ...["k", "m", "g", "t"].flatMap((prefix, index): [string, number][] => [
    [`${prefix}b`, 1000 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
    [`${prefix}i`, 1024 ** (index + 1)],
  ]),
]);

const MS_PER_UNIT: ReadonlyMap<string, number> = new Map([
  ["ms", 1],
  ["s", 1000],
  ["m", 60_000],
  ["h", 3_600_000],
  ["d", 86_400_000],
]);

/** Reads "512MiB", "1.5GB", "25%" or a number of bytes. Throws a `ConfigError` that does not name the setting. */
export function parseSize(text: string): Size {
  const [term, ...extra] = splitTerms(text);
  if (term === undefined || extra.length > 0) refuse(text, "is not a size such as 512MiB, 1.5GB or 25%");
  const { amount, unit } = term;
  if (amount === 0) refuse(text, "is zero; a size must be above zero");
  if (unit === "%") return amount <= 100 ? { share: amount / 100 } : refuse(text, "is above 100%");

  // "512M" is decimal to Kubernetes and binary to Docker.
  if (/^[kmgt]$/i.test(unit)) refuse(text, `is ambiguous; write ${unit.toUpperCase()}iB or ${unit.toUpperCase()}B`);
  const unitBytes =
    BYTES_PER_UNIT.get(unit.toLowerCase()) ??
    refuse(text, "has an unknown unit; use B, kB, MB, GB, TB, KiB, MiB, GiB, TiB or %");
  if (unitBytes === 1 && text.includes(".")) refuse(text, "is a fraction of a byte; is the unit missing?");
  return { bytes: toWhole(amount * unitBytes, text, "1 byte") };
}

/** Reads "250ms", "30s" or "1h30m" as milliseconds. Throws a `ConfigError` that does not name the setting. */
export function parseDuration(text: string): number {
  const terms = splitTerms(text);
  if (terms.length === 0) refuse(text, "is not a duration such as 250ms, 30s or 1h");
  if (text.trim() === "0") return 0;
  let totalMs = 0;
  let previousUnitMs = Infinity;
  for (const { amount, unit } of terms) {
    const unitMs =
      MS_PER_UNIT.get(unit) ?? refuse(text, `has ${unit === "" ? "no" : "an unknown"} unit; use ms, s, m, h or d`);
    if (unitMs >= previousUnitMs) refuse(text, "must give each unit once, the largest first");
    previousUnitMs = unitMs;
    totalMs += amount * unitMs;
  }
  return toWhole(totalMs, text, "1ms");
}

/** The numbers in `text`, each with its unit; none if it holds anything else. */
function splitTerms(text: string): { amount: number; unit: string }[] {
  if (text.length > MAX_QUANTITY_LENGTH) return [];
  const trimmed = text.trim();
  const matches = [...trimmed.matchAll(/(\d+(?:\.\d+)?) *([a-z]+|%|$) */giy)];
  if (matches.map(([whole]) => whole).join("") !== trimmed) return [];
  return matches.map(([, amount, unit = ""]) => ({ amount: Number(amount), unit }));
}

function toWhole(amount: number, text: string, least: string): number {
  if (amount > 0 && amount < 1) refuse(text, `is less than ${least}`);
  if (amount > Number.MAX_SAFE_INTEGER) refuse(text, "is too large");
  return Math.round(amount);
}
