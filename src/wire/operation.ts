import { Operation as Generated } from "../gen/ditcache/v1/entry_cache.js";
import { FieldCursor } from "./field-cursor.js";
import { decode, type MessageReader } from "./message-reader.js";
import { PutRequest } from "./put-request.js";

const PUT_TAG = 0x1a;
const PUT_IF_ABSENT_TAG = 0x22;

/** Decodes an `Operation` as the generated codec does, but a put by way of `PutRequest`. */
export const Operation = {
  decode(reader: MessageReader): Generated {
    const bytes = reader.source;
    const cursor = new FieldCursor(bytes);
    const isOneField = cursor.next(bytes.length) && cursor.end === bytes.length;
    if (!isOneField || (cursor.tag !== PUT_TAG && cursor.tag !== PUT_IF_ABSENT_TAG)) return Generated.decode(reader);
    try {
      const value = decode(PutRequest, bytes.subarray(cursor.start), reader.maxFields);
      reader.pos = reader.len;
      return { kind: { $case: cursor.tag === PUT_TAG ? "put" : "putIfAbsent", value } };
    } catch {
      return Generated.decode(reader);
    }
  },
};
