import { bytesOf } from "../attribute-value.js";
import { type Attribute, type Entry, MAX_ENTRY_BYTES, MAX_ENTRY_VALUES } from "../entry.js";
import { LdapError } from "../ldap-error.js";
import type { Schema } from "../schema/schema.js";
import type { Work } from "../work.js";
import { BerError, BerReader, ENUMERATED, SET } from "./ber.js";
import type { Result } from "./results.js";

export const BIND_DONE = 0x61;
export const SEARCH_ENTRY = 0x64;
export const SEARCH_DONE = 0x65;
export const COMPARE_DONE = 0x6f;
export const SEARCH_REFERENCE = 0x73;
export const EXTENDED_DONE = 0x78;
export const INTERMEDIATE = 0x79;

const CONTROLS = 0xa0;
const RESPONSE_VALUE = 0x8b;
const PRINTABLE_NAME = /^[ -~]+$/;
const VALUES_PER_STEP = 512;
const MAX_DIAGNOSTIC_BYTES = 200;

export interface Response {
  readonly id: number;
  readonly tag: number;
  /** The message without its ID, for relaying. */
  readonly encoded: Buffer;
  readonly body: BerReader;
  readonly controls: BerReader | undefined;
}

export function parseResponse(message: Buffer): Response {
  const reader = new BerReader(message).enter();
  const id = reader.integer();
  const tag = reader.nextTag ?? 0;
  const encoded = reader.rest();
  const body = reader.enter(tag);
  return { id, tag, encoded, body, controls: reader.nextTag === CONTROLS ? reader.enter(CONTROLS) : undefined };
}

/** Returns a reader of the value of the control with this OID. It consumes the controls, so call it only once. */
export function takeControl({ controls }: Response, oid: string): BerReader | undefined {
  while (controls?.nextTag !== undefined) {
    const control = controls.enter();
    if (control.text() !== oid) continue;
    control.booleanOr(false);
    return new BerReader(control.bytes()).enter();
  }
  return undefined;
}

export function readResult({ tag, body }: Pick<Response, "tag" | "body">, expectedTag: number): Result {
  if (tag !== expectedTag) throw new BerError("a response does not fit its request");
  const code = body.integer(ENUMERATED);
  body.bytes(); // The matched DN.
  return { code, diagnostic: body.bytes().toString("utf8", 0, MAX_DIAGNOSTIC_BYTES) };
}

/** An extended operation's result, and its value if it has one. */
export function readExtendedResult(
  response: Pick<Response, "tag" | "body">,
): Result & { readonly value: Buffer | undefined } {
  const result = readResult(response, EXTENDED_DONE);
  const { body } = response;
  while (body.nextTag !== undefined && body.nextTag !== RESPONSE_VALUE) body.bytes(body.nextTag);
  return { ...result, value: body.optionalBytes(RESPONSE_VALUE) };
}

/** Attributes without values are left out, unless `which` asks for them. The entry holds no view of the message. */
export function* readEntry({ body }: Response, schema: Schema, which?: "with_empty"): Work<Entry> {
  const entry: Entry = { dn: body.text(), attributes: [] };
  const size = new EntrySize();
  for (const list = body.enter(); list.nextTag !== undefined; ) {
    const fields = list.enter();
    const attribute: Attribute = { name: checkedName(fields.text()), values: [], binaryValues: [] };
    const isBinary = schema.isBinary(attribute.name);
    if (size.add(attribute.name)) yield;
    for (const values = fields.enter(SET); values.nextTag !== undefined; ) {
      const value = isBinary ? Buffer.from(values.bytes()) : values.textOrBytes();
      addValue(attribute, value);
      if (size.add(value)) yield;
    }
    if (which === "with_empty" || attribute.values.length + attribute.binaryValues.length > 0)
      entry.attributes.push(attribute);
  }
  return entry;
}

/**
 * Looser than the check on a put, because servers return names that RFC 4512 does not allow. A name must still be
 * non-empty and printable, since it is stored and printed.
 */
function checkedName(name: string): string {
  if (!PRINTABLE_NAME.test(name)) throw new LdapError("an attribute's name is empty or not printable ASCII");
  return name;
}

/** One value that is not text makes all of them bytes. */
export function addValue(attribute: Attribute, value: string | Buffer): void {
  if (typeof value === "string" && attribute.binaryValues.length === 0) {
    attribute.values.push(value);
    return;
  }
  for (const earlier of attribute.values.splice(0)) attribute.binaryValues.push(Buffer.from(earlier));
  attribute.binaryValues.push(bytesOf(value));
}

/** Counts an entry's bytes and values as it is read, and throws if it exceeds a limit. */
export class EntrySize {
  private bytes = 0;
  private count = 0;

  /** Returns true after every `VALUES_PER_STEP` values, to tell the caller to yield. */
  add(value: string | Buffer): boolean {
    this.bytes += Buffer.byteLength(value);
    if (this.bytes > MAX_ENTRY_BYTES) throw new LdapError("an entry is above the limit of 16 MiB");
    if (++this.count > MAX_ENTRY_VALUES) throw new LdapError("an entry is above the limit of 1,000,000 values");
    return this.count % VALUES_PER_STEP === 0;
  }
}

/** The text values of an attribute, whatever its options. `type` is in lower case. */
export function valuesOf(entry: Entry | undefined, type: string, schema: Schema): string[] {
  const attributes = entry?.attributes.filter(({ name }) => schema.describe(name).type.name === type) ?? [];
  const found: string[] = [];
  // Not flatMap, which is slow for a large group, or a spread, which has a limit.
  for (const { values } of attributes) for (const value of values) found.push(value);
  return found;
}
