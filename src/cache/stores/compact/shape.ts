import { HASH_SEED, mix } from "../../../columns/hash-index.js";
import { FIELD_2, FieldCursor } from "../../../wire/field-cursor.js";
import { MAX_TEMPLATE_BYTES } from "./delta.js";

/** Hashes that say which entries are alike. A collision only gives an entry a template that saves it less. */
export interface Shape {
  readonly dn: number;
  /** The names of its attributes, in order. */
  readonly names: number;
  /** Its `objectClass` values. */
  readonly classes: number;
}

const OBJECT_CLASS = Buffer.from("objectclass");
const LOWER_CASE_BIT = 0x20;
/** The rest of a photo, a certificate or a list of members is of no use to other entries. */
const SAMPLED_FIELD_BYTES = 512;

export function shapeOf(encoded: Uint8Array): Shape {
  const cursor = new FieldCursor(encoded);
  let [dn, names, classes] = [HASH_SEED, HASH_SEED, ~HASH_SEED];
  while (cursor.next(encoded.length)) {
    if (cursor.tag !== FIELD_2) {
      dn = mixBytes(dn, encoded, cursor.start, cursor.end);
      continue;
    }
    const attributeEnd = cursor.enter();
    if (cursor.next(attributeEnd)) {
      names = mixBytes(names, encoded, cursor.start, cursor.end);
      if (isObjectClass(encoded, cursor)) classes = mixBytes(classes, encoded, cursor.end, attributeEnd);
    }
    cursor.end = attributeEnd;
  }
  return { dn, names, classes };
}

/** The bytes of a template for entries like this one: the start of its DN and of each attribute. */
export function sampleOf(encoded: Uint8Array): Uint8Array {
  const cursor = new FieldCursor(encoded);
  const fields: Uint8Array[] = [];
  for (let start = 0; cursor.next(encoded.length); start = cursor.end)
    fields.push(encoded.subarray(start, Math.min(cursor.end, start + SAMPLED_FIELD_BYTES)));
  // Copied, since a small Buffer would keep its whole pool in memory.
  return new Uint8Array(Buffer.concat(fields).subarray(0, MAX_TEMPLATE_BYTES));
}

function isObjectClass(encoded: Uint8Array, { start, end }: FieldCursor): boolean {
  if (end - start !== OBJECT_CLASS.length) return false;
  for (let at = start; at < end; at++)
    if (((encoded[at] as number) | LOWER_CASE_BIT) !== OBJECT_CLASS[at - start]) return false;
  return true;
}

function mixBytes(seed: number, bytes: Uint8Array, start: number, end: number): number {
  let hash = mix(seed, end - start);
  for (let at = start; at < end; at++) hash = mix(hash, bytes[at] as number);
  return hash;
}
