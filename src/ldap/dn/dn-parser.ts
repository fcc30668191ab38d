// RFC 4514, and the older spellings of RFC 1779 and 2253: spaces, semicolons, quotes and "OID." prefixes.
import { isAttributeDescription } from "../attribute-description.js";
import { type AttributeValue, bytesOf } from "../attribute-value.js";
import { LdapError } from "../ldap-error.js";
import { errorAt, exceedsBytes, Scanner, trimWhiteSpaceEnd } from "../scanner.js";
import { decodeBerValue } from "./ber-value.js";

const MAX_DN_BYTES: number = 8 * 1024;
const MAX_RDNS = 128;

/** An attribute value assertion: one "type=value" of an RDN. */
export interface Ava {
  /** Where it begins in the DN's text. */
  readonly start: number;
  readonly type: string;
  /** Unescaped. */
  readonly value: AttributeValue;
}

export type Rdn = readonly [Ava, ...Ava[]];

const OID_PREFIX = /oid\.(?=\d)/iy;
const TYPE = /[\w.-]+/y;
const UNQUOTED_RUN = /[^\\,;+"<>\0]+/y;
const QUOTED_RUN = /[^\\"\0]+/y;
const HEX_PAIR = /[\da-f]{2}/iy;
const HEX_PAIRS = /(?:[\da-f]{2})+/iy;
const ESCAPABLE = /[\\,;+"<>#= \t\r\n]/y;

/** Splits a DN into its RDNs, leaf first. The empty DN has none. */
export function parseDn(text: string): Rdn[] {
  if (exceedsBytes(text, MAX_DN_BYTES)) {
    throw new LdapError(`the DN is longer than the limit of 8 KiB (${MAX_DN_BYTES} bytes)`);
  }
  if (!text.isWellFormed()) throw new LdapError("the DN is not valid UTF-8");
  if (text === "") return [];

  const scanner = new Scanner(text);
  const rdns: Rdn[] = [];
  do {
    if (rdns.length === MAX_RDNS) throw new LdapError(`the DN has more than the limit of ${MAX_RDNS} RDNs`);
    const rdn: [Ava, ...Ava[]] = [readAva(scanner)];
    while (scanner.accept("+")) rdn.push(readAva(scanner));
    rdns.push(rdn);
  } while (scanner.accept(",") || scanner.accept(";"));
  if (!scanner.atEnd()) throw errorAt(scanner.index, "expected ',' or an escape before the character");
  return rdns;
}

function readAva(scanner: Scanner): Ava {
  scanner.skipWhiteSpace();
  const start = scanner.index;
  scanner.take(OID_PREFIX);
  const type = scanner.take(TYPE);
  if (!isAttributeDescription(type)) throw errorAt(start, "expected an attribute name");
  scanner.skipWhiteSpace();
  scanner.expect("=");
  scanner.skipWhiteSpace();
  const value = readValue(scanner);
  scanner.skipWhiteSpace();
  return { start, type, value };
}

function readValue(scanner: Scanner): AttributeValue {
  const start = scanner.index;
  if (scanner.accept("#")) {
    const value = decodeBerValue(Buffer.from(scanner.take(HEX_PAIRS), "hex"));
    if (value === undefined) throw errorAt(start, "expected a BER string in hex, or an escape before the '#'");
    return value;
  }
  const quoted = scanner.accept('"');
  const run = quoted ? QUOTED_RUN : UNQUOTED_RUN;
  const parts: AttributeValue[] = [];
  let last = scanner.take(run);
  while (scanner.accept("\\")) {
    parts.push(last, readEscape(scanner));
    last = scanner.take(run);
  }
  if (!quoted) last = trimWhiteSpaceEnd(last);
  else if (!scanner.accept('"')) throw errorAt(start, "unclosed quote");
  return parts.length === 0 ? last : join([...parts, last]);
}

function readEscape(scanner: Scanner): AttributeValue {
  const hex = scanner.take(HEX_PAIR);
  if (hex !== "") return Buffer.of(Number.parseInt(hex, 16));
  const character = scanner.take(ESCAPABLE);
  if (character === "") throw errorAt(scanner.index, "expected two hex digits or a special character after '\\'");
  return character;
}

function join(parts: AttributeValue[]): AttributeValue {
  return parts.every((part) => typeof part === "string") ? parts.join("") : Buffer.concat(parts.map(bytesOf));
}
