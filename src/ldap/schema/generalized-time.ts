// RFC 4517, section 3.3.13: date and hour, then optional minute, second and fraction, then the zone.
const TIME =
  /^(\d{4})(\d\d)(\d\d)([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d|60)?)?(?:[.,](\d{1,64}))?(?:Z|([+-])([01]\d|2[0-3])([0-5]\d)?)$/;

/** The same instant as "YYYYMMDDHHMMSS[.fraction]Z", or undefined if `text` is not a time. */
export function normalizeTime(text: string): string | undefined {
  const match = TIME.exec(text);
  if (match === null) return undefined;
  const [, year, month, day, hour, minute, second, fraction = "", sign, zoneHour = 0, zoneMinute = 0] = match;

  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  if (date.getUTCMonth() !== Number(month) - 1) return undefined;

  // The fraction is of the last unit given.
  const unitSeconds = minute === undefined ? 3600 : second === undefined ? 60 : 1;
  const [extraSeconds, decimals] = multiplyFraction(fraction, unitSeconds);
  const zoneMinutes = (sign === "-" ? -1 : 1) * (Number(zoneHour) * 60 + Number(zoneMinute));
  date.setUTCHours(Number(hour), Number(minute ?? 0) - zoneMinutes, extraSeconds);
  if (date.getUTCFullYear() < 0 || date.getUTCFullYear() > 9999) return undefined;

  // Seconds that were given bypass Date, which knows no leap second.
  const digits = date.toISOString().replace(/\D/g, "");
  return `${digits.slice(0, 12)}${second ?? digits.slice(12, 14)}${decimals === "" ? "" : "."}${decimals}Z`;
}

/** Orders two results of `normalizeTime`. */
export function compareTimes(a: string, b: string): number {
  if (a === b) return 0;
  return a.slice(0, -1) < b.slice(0, -1) ? -1 : 1;
}

/** 0.`digits` times `factor`, exactly: the whole part, and the decimals without final zeros. */
function multiplyFraction(digits: string, factor: number): [number, string] {
  const scale = 10n ** BigInt(digits.length);
  const product = BigInt(digits) * BigInt(factor);
  const decimals = (product % scale).toString().padStart(digits.length, "0");
  return [Number(product / scale), decimals.replace(/0+$/, "")];
}
