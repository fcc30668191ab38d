import { Entry as EntryMessage } from "../gen/ditcache/v1/entry.js";
import type { Entry } from "../ldap/entry.js";
import { decode, MessageReader } from "./message-reader.js";
import { MessageWriter } from "./message-writer.js";

const DN_TAG = 0x0a;
const ATTRIBUTE_TAG = 0x12;
const NAME_TAG = 0x0a;

/** Says by its name whether an attribute is wanted. */
export type AttributeChoice = (name: string) => boolean;

// The functions below read only what `encodeEntry` wrote: the DN first, and each attribute's name first.

export function encodeEntry(entry: Entry): Uint8Array {
  return EntryMessage.encode(entry).finish();
}

export function decodeEntry(encoded: Uint8Array, wants?: AttributeChoice): Entry {
  return decode(EntryMessage, wants === undefined ? encoded : narrowEncoded(encoded, wants));
}

export function dnOfEncoded(encoded: Uint8Array): string {
  const reader = new MessageReader(encoded);
  return encoded.length > 0 && reader.uint32() === DN_TAG ? reader.string() : "";
}

/** The encoded entry with only some of its attributes. It decodes no values. */
export function narrowEncoded(encoded: Uint8Array, wants: AttributeChoice): Uint8Array {
  const reader = new MessageReader(encoded);
  const narrowed = new MessageWriter();
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.uint32();
    const length = reader.uint32();
    const end = reader.pos + length;
    if (tag !== ATTRIBUTE_TAG || (reader.uint32() === NAME_TAG && wants(reader.string()))) {
      narrowed.raw(encoded.subarray(start, end));
    }
    reader.pos = end;
  }
  return narrowed.finish();
}
