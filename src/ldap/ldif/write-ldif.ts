import type { AttributeValue } from "../attribute-value.js";
import type { Entry } from "../entry.js";

/** Printable ASCII that no reader would trim or take for a marker. The rest is base64, so none reaches a terminal. */
const PLAIN = /^(?![ :<])[ -~]*(?<! )$/;
/** As an entry's first lines, these would turn it into another kind of change. */
const KEYWORD = /^(changetype|control)$/i;

/** One record of RFC 2849, with the empty line that ends it. Lines are not folded, so that grep finds whole values. */
export function writeLdif({ dn, attributes }: Entry): string {
  const lines = attributes.flatMap(({ name, values, binaryValues }) =>
    [...values, ...binaryValues].map((value) => lineOf(name, value)),
  );
  const change = attributes.some(({ name }) => KEYWORD.test(name)) ? "changetype: add\n" : "";
  return `${lineOf("dn", dn)}${change}${lines.join("")}\n`;
}

function lineOf(name: string, value: AttributeValue): string {
  if (value.length === 0) return `${name}:\n`;
  if (typeof value === "string" && PLAIN.test(value)) return `${name}: ${value}\n`;
  return `${name}:: ${Buffer.from(value).toString("base64")}\n`;
}
