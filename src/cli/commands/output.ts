import type { Entry } from "../../ldap/entry.js";

/** Control and format characters and line separators, which a terminal would act on or hide. */
export const INVISIBLE_CHARACTERS: RegExp = /[\p{C}\p{Zl}\p{Zp}]/gu;

export const STALE_WARNING = "the source is out of reach, so this may be out of date";

/** Resolves once the text is written, so that a command does not produce output faster than a pipe takes it. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}

export function warn(message: string): void {
  process.stderr.write(`ditcache: ${message}\n`);
}

/** One line of JSON. Invisible characters are escaped. */
export function jsonLine(value: unknown): string {
  const json = JSON.stringify(value, (_, field) => (typeof field === "bigint" ? safeNumber(field) : field));
  return `${json.replace(INVISIBLE_CHARACTERS, escapeUnits)}\n`;
}

/** The entry in the style of protobuf's JSON mapping: binary values are base64, and only one value list is given. */
export function entryJson({ dn, attributes }: Entry): object {
  return {
    dn,
    attributes: attributes.map(({ name, values, binaryValues }) =>
      binaryValues.length > 0
        ? { name, binaryValues: binaryValues.map((bytes) => bytes.toString("base64")) }
        : { name, values },
    ),
  };
}

export function counted(count: number | bigint): string {
  return `${count.toLocaleString("en")} ${Number(count) === 1 ? "entry" : "entries"}`;
}

/** Returns a string if the value is so large that a JSON reader would round it as a number. */
function safeNumber(value: bigint): number | string {
  return Number.isSafeInteger(Number(value)) ? Number(value) : `${value}`;
}

function escapeUnits(character: string): string {
  return character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
