import type { Entry } from "../../ldap/entry.js";

/** Resolves once the text is written, so that a slow pipe holds a command back. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}

export function warn(message: string): void {
  process.stderr.write(`ditcache: ${message}\n`);
}

/** One line, with what a terminal would obey or hide written as escapes. */
export function jsonLine(value: unknown): string {
  const json = JSON.stringify(value, (_, field) => (typeof field === "bigint" ? safeNumber(field) : field));
  return `${json.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, escapeUnits)}\n`;
}

/** As protobuf's JSON has it: binary values in base64, and no empty lists. */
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

/** Text, where a JSON reader would round the number. */
function safeNumber(value: bigint): number | string {
  return Number.isSafeInteger(Number(value)) ? Number(value) : `${value}`;
}

function escapeUnits(character: string): string {
  return character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
