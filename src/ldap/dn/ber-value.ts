import type { AttributeValue } from "../attribute-value.js";

const BOOLEAN = 0x01;
const INTEGER = 0x02;
const TELETEX_STRING = 0x14;
const UNIVERSAL_STRING = 0x1c;
const BMP_STRING = 0x1e;
// Octet, UTF-8, numeric, printable, IA5 and visible strings, and times: LDAP uses their contents as they are.
const VERBATIM_TAGS = new Set([0x04, 0x0c, 0x12, 0x13, 0x16, 0x1a, 0x18]);

/** Decodes what follows "#" in a DN. Undefined unless it is exactly one BER string, integer or boolean. */
export function decodeBerValue(ber: Buffer): AttributeValue | undefined {
  const contents = contentsOf(ber);
  if (contents === undefined) return undefined;
  const tag = ber.readUInt8(0);
  switch (tag) {
    case BOOLEAN:
      if (contents.length !== 1) return undefined;
      return contents[0] === 0 ? "FALSE" : "TRUE";
    case INTEGER:
      if (contents.length === 0) return undefined;
      return BigInt.asIntN(8 * contents.length, BigInt(`0x${contents.toString("hex")}`)).toString();
    case TELETEX_STRING:
      return contents.toString("latin1");
    case BMP_STRING:
      return decodeWideString(contents, 2);
    case UNIVERSAL_STRING:
      return decodeWideString(contents, 4);
    default:
      return VERBATIM_TAGS.has(tag) ? contents : undefined;
  }
}

function contentsOf(ber: Buffer): Buffer | undefined {
  const first = ber[1];
  if (first === undefined || first === 0x80 || first > 0x84) return undefined;
  const start = first < 0x80 ? 2 : 2 + first - 0x80;
  if (start > ber.length) return undefined;
  const length = first < 0x80 ? first : ber.readUIntBE(2, start - 2);
  return start + length === ber.length ? ber.subarray(start) : undefined;
}

function decodeWideString(contents: Buffer, width: number): string | undefined {
  if (contents.length % width !== 0) return undefined;
  let text = "";
  for (let at = 0; at < contents.length; at += width) {
    const codePoint = contents.readUIntBE(at, width);
    if (codePoint > 0x10ffff) return undefined;
    text += String.fromCodePoint(codePoint);
  }
  return text.isWellFormed() ? text : undefined;
}
