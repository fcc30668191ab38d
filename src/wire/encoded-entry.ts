import { isAscii } from "node:buffer";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { Entry as EntryMessage } from "../gen/ditcache/v1/entry.js";
import type { Attribute, Entry } from "../ldap/entry.js";
import { isAsciiBetween } from "./ascii.js";
import { FIELD_1, FIELD_2, FIELD_3, FieldCursor } from "./field-cursor.js";
import { asBuffer, decode } from "./message-reader.js";
import { MessageWriter } from "./message-writer.js";

/** Says by its name whether an attribute is wanted. */
export type AttributeChoice = (name: string) => boolean;

/**
 * An entry up to this size is converted to one string, from which its values are sliced. A larger one is not, because
 * each slice keeps the whole string in memory.
 */
const ONE_PIECE_BYTES = 4096;
const KEPT_WRITER_BYTES = 64 * 1024;

/** Reused for every entry, because growing a new writer each time took a third of the time of a load. */
let writer = new BinaryWriter();

export function encodeEntry(entry: Entry): Uint8Array {
  const encoded = EntryMessage.encode(entry, writer).finish();
  if (encoded.length > KEPT_WRITER_BYTES) writer = new BinaryWriter();
  return encoded;
}

/** The entry's strings must be valid UTF-8, which this does not check. */
export function decodeEntry(encoded: Uint8Array): Entry {
  // Fall back to the generated codec for an unusual layout, such as a field that a later release has added.
  return decodeUsualEntry(asBuffer(encoded)) ?? decode(EntryMessage, encoded);
}

function decodeUsualEntry(encoded: Buffer): Entry | undefined {
  const reader = new EntryReader(encoded);
  const entry: Entry = { dn: "", attributes: [] };
  while (reader.next(encoded.length)) {
    if (reader.tag === FIELD_1) {
      entry.dn = reader.text();
    } else if (reader.tag === FIELD_2) {
      const limit = reader.enter();
      if (!reader.next(limit) || (reader.tag as number) !== FIELD_1) return undefined;
      entry.attributes.push(reader.attribute(reader.text(), limit));
      if (reader.end !== limit) return undefined;
    }
  }
  return reader.end === encoded.length ? entry : undefined;
}

// The functions below read only what the cache holds: valid text, the DN first, and each attribute's name first.

export function dnOfEncoded(encoded: Uint8Array): string {
  const cursor = new FieldCursor(encoded);
  const hasDn = cursor.next(encoded.length) && cursor.tag === FIELD_1;
  return hasDn ? asBuffer(encoded.subarray(cursor.start, cursor.end)).toString() : "";
}

/** Whether the entry's DN is exactly the text between these bounds. It is false for a text of 128 bytes or more. */
export function hasDnText(encoded: Uint8Array, text: Uint8Array, start: number, end: number): boolean {
  const length = end - start;
  if (length >= 0x80 || encoded[0] !== FIELD_1 || encoded[1] !== length) return false;
  for (let i = 0; i < length; i++) if (encoded[2 + i] !== text[start + i]) return false;
  return true;
}

/** The encoded entry with only some of its attributes. It decodes no values. */
export function narrowEncoded(encoded: Uint8Array, wants: AttributeChoice): Uint8Array {
  const reader = new EntryReader(asBuffer(encoded));
  const narrowed = new MessageWriter();
  for (let start = 0; reader.next(encoded.length); start = reader.end) {
    const { tag, end } = reader;
    if (tag !== FIELD_2 || (reader.next(reader.enter()) && wants(reader.text())))
      narrowed.raw(encoded.subarray(start, end));
    reader.end = end;
  }
  return narrowed.finish();
}

class EntryReader extends FieldCursor {
  /** The whole entry as one string. Slicing ASCII text from it is several times faster than decoding the bytes. */
  private readonly latin1: string | undefined;
  /** Even its tags and lengths are, as in most entries. */
  private readonly isAllAscii: boolean;

  constructor(private readonly buffer: Buffer) {
    super(buffer);
    this.latin1 = buffer.length <= ONE_PIECE_BYTES ? buffer.toString("latin1") : undefined;
    this.isAllAscii = this.latin1 !== undefined && isAscii(buffer);
  }

  text(): string {
    const { buffer, latin1, start, end } = this;
    const canCut = latin1 !== undefined && (this.isAllAscii || isAsciiBetween(buffer, start, end));
    return canCut ? latin1.slice(start, end) : buffer.toString(undefined, start, end);
  }

  attribute(name: string, limit: number): Attribute {
    // Most attributes have one value, and V8 allocates room for 17 on the first push to an empty array.
    let values: string[] | undefined;
    const binaryValues: Buffer[] = [];
    while (this.next(limit)) {
      if (this.tag === FIELD_3) binaryValues.push(Buffer.from(this.buffer.subarray(this.start, this.end)));
      else if (this.tag !== FIELD_2) continue;
      else if (values === undefined) values = [this.text()];
      else values.push(this.text());
    }
    return { name, values: values ?? [], binaryValues };
  }
}
