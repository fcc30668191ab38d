import { isAscii, isUtf8 } from "node:buffer";
import { isAttributeDescription } from "../ldap/attribute-description.js";
import { MAX_ENTRY_BYTES } from "../ldap/entry.js";
import { isAsciiBetween } from "./ascii.js";
import { FIELD_1, FIELD_2, FIELD_3, FieldCursor } from "./field-cursor.js";
import { MAX_REQUEST_FIELDS } from "./limits.js";

const SHORT_BYTES = 128;
const LONG_BYTES = 4096;

/**
 * Whether an encoded `Entry` can be stored without decoding it: it is valid, and laid out as `encodeEntry` would write
 * it. Any other entry goes through the generated codec and the full checks, which report what is wrong.
 */
export function isPlainEntry(bytes: Buffer): boolean {
  const cursor = new FieldCursor(bytes);
  if (bytes.length > MAX_ENTRY_BYTES) return false;
  // The root's DN is empty, and so left out.
  if (bytes[0] === FIELD_1 && !(cursor.next(bytes.length) && isText(bytes, cursor))) return false;

  let fieldCount = 1;
  while (cursor.next(bytes.length)) {
    if (cursor.tag !== FIELD_2) return false;
    const limit = cursor.enter();
    if (!cursor.next(limit) || (cursor.tag as number) !== FIELD_1 || !isName(bytes, cursor)) return false;
    const valueTag = bytes[cursor.end];
    // One native pass settles most large groups, since the tags and lengths between short values are ASCII too.
    const areAllText = limit - cursor.end > LONG_BYTES && isAscii(bytes.subarray(cursor.end, limit));
    for (fieldCount += 2; cursor.next(limit); fieldCount++) {
      const tag: number = cursor.tag;
      if (tag !== valueTag || !(tag === FIELD_3 || (tag === FIELD_2 && (areAllText || isText(bytes, cursor)))))
        return false;
    }
    if (cursor.end !== limit || fieldCount > MAX_REQUEST_FIELDS) return false;
  }
  return cursor.end === bytes.length;
}

function isText(bytes: Buffer, { start, end }: FieldCursor): boolean {
  return (end - start < SHORT_BYTES && isAsciiBetween(bytes, start, end)) || isUtf8(bytes.subarray(start, end));
}

function isName(bytes: Buffer, { start, end }: FieldCursor): boolean {
  let at = start;
  while (at < end && isLetter(bytes[at] as number)) at++;
  const isWord = at === end && end > start && end - start < SHORT_BYTES;
  return isWord || isAttributeDescription(bytes.toString("latin1", start, end));
}

function isLetter(byte: number): boolean {
  return (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a;
}
