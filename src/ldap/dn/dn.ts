import { textOf } from "../attribute-value.js";
import { hexEscape } from "../hex-escape.js";
import type { RuleLookup } from "../matching-rule.js";
import { errorAt } from "../scanner.js";
import { type Ava, parseDn, type Rdn } from "./dn-parser.js";
import { MAX_PLAIN_DN_LENGTH } from "./plain-dn.js";

/**
 * A normalized DN: two DNs have the same key exactly if they name the same entry. A key is leaf first and printable
 * ASCII, and every "," in it separates two RDNs. It need not be a DN: that of "telephoneNumber=-" has an empty value.
 * Redis holds hashes of keys, so their spelling is part of that format.
 */
export type DnKey = string & { readonly brand: "DnKey" };

/** The key of the empty DN, which is above all others. */
export const ROOT_KEY = "" as DnKey;

const NEEDS_ESCAPE = /[^ -~]+|["#+,;<>\\]|^ | $/g;

/** Throws an LdapError if `text` is not a DN. */
export function dnKey(text: string, schema: RuleLookup): DnKey {
  if (text.length <= MAX_PLAIN_DN_LENGTH && schema.plainDn.test(text)) return text.toLowerCase() as DnKey;
  return parsedDnKey(text, schema);
}

/** Undefined if `text` is not a DN. */
export function keyOrNone(text: string, schema: RuleLookup): DnKey | undefined {
  try {
    return dnKey(text, schema);
  } catch {
    return undefined;
  }
}

/** `dnKey` without its fast path. */
export function parsedDnKey(text: string, schema: RuleLookup): DnKey {
  return parseDn(text)
    .map((rdn) => rdnKey(rdn, schema))
    .join(",") as DnKey;
}

/** The DN `levelsUp` RDNs above `text`, as `text` spells it. Above the last RDN is the empty DN. */
export function ancestorDn(text: string, levelsUp: number): string {
  if (levelsUp === 0) return text;
  const rdn = parseDn(text)[levelsUp];
  return rdn === undefined ? "" : text.slice(rdn[0].start);
}

export function isAtOrBelow(key: DnKey, baseKey: DnKey): boolean {
  if (baseKey === ROOT_KEY || key === baseKey) return true;
  return key.endsWith(baseKey) && key[key.length - baseKey.length - 1] === ",";
}

/** Whether the two subtrees share an entry. */
export function overlaps(a: DnKey, b: DnKey): boolean {
  return isAtOrBelow(a, b) || isAtOrBelow(b, a);
}

/** The parent of the root is the root. */
export function parentOf(key: DnKey): DnKey {
  const comma = key.indexOf(",");
  return comma < 0 ? ROOT_KEY : (key.slice(comma + 1) as DnKey);
}

/** From the parent up to the root. */
export function ancestorsOf(key: DnKey): DnKey[] {
  const ancestors: DnKey[] = [];
  for (let at = key; at !== ROOT_KEY; at = parentOf(at)) ancestors.push(parentOf(at));
  return ancestors;
}

function rdnKey(rdn: Rdn, schema: RuleLookup): string {
  if (rdn.length === 1) return avaKey(rdn[0], schema);
  const keys = new Set(rdn.map((ava) => avaKey(ava, schema)));
  if (keys.size < rdn.length) throw errorAt(rdn[0].start, "a value is repeated in the RDN");
  return [...keys].sort().join("+");
}

function avaKey(ava: Ava, schema: RuleLookup): string {
  if (ava.value.length === 0) throw errorAt(ava.start, "empty value in the RDN");
  const { type } = schema.describe(ava.type);
  const rule = type.rdnRule ?? type.rule;
  if (rule.syntax === "dn") checkNesting(ava, schema);
  const form = rule.normalize(ava.value, schema);
  if (form === undefined) {
    const fault = textOf(ava.value) === undefined ? "is not UTF-8" : `does not fit ${rule.name}`;
    throw errorAt(ava.start, `a value ${fault} in the RDN`);
  }
  return `${type.name}=${escapeForm(form, rule.syntax === "octets" ? "latin1" : "utf8")}`;
}

/**
 * An RDN's value may itself be a DN, but that DN may not contain another. Each level of nesting would parse and escape
 * all the inner levels again.
 */
function checkNesting({ start, value }: Ava, schema: RuleLookup): void {
  let inner: Ava[];
  try {
    inner = parseDn(textOf(value) ?? "").flat();
  } catch {
    return; // The value is not a DN. The matching rule decides whether it is valid.
  }
  if (inner.some(({ type }) => schema.describe(type).type.rule.syntax === "dn")) {
    throw errorAt(start, "DNs are nested more than the limit of one level deep in the RDN");
  }
}

function escapeForm(form: string, encoding: BufferEncoding): string {
  return form.replace(NEEDS_ESCAPE, (run) => hexEscape(Buffer.from(run, encoding)));
}
