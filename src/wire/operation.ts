import { Operation as Generated } from "../gen/ditcache/v1/entry_cache.js";
import { FIELD_3, FIELD_4, FieldCursor } from "./field-cursor.js";
import { decode, type MessageReader } from "./message-reader.js";
import { PutRequest } from "./put-request.js";

/** Decodes an `Operation` as the generated codec does, but a put by way of `PutRequest`. */
export const Operation = {
  decode(reader: MessageReader): Generated {
    const bytes = reader.source;
    const cursor = new FieldCursor(bytes);
    const isOneField = cursor.next(bytes.length) && cursor.end === bytes.length;
    if (!isOneField || (cursor.tag !== FIELD_3 && cursor.tag !== FIELD_4)) return Generated.decode(reader);
    const value = decode(PutRequest, bytes.subarray(cursor.start));
    reader.pos = reader.len;
    return { kind: { $case: cursor.tag === FIELD_3 ? "put" : "putIfAbsent", value } };
  },
};
