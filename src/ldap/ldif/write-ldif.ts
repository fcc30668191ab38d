import type { AttributeValue } from "../attribute-value.js";
import type { Entry } from "../entry.js";

/**
 * A value that can be written as it is: printable ASCII that no reader would trim or take for a marker. Every other
 * value is written in base64, so control characters never reach a terminal.
 */
const PLAIN = /^(?![ :<])[ -~]*(?<! )$/;
/** A reader would take attributes with these names for LDIF keywords, unless "changetype: add" comes before them. */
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
