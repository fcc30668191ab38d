import { Operation as Generated } from "../gen/ditcache/v1/entry_cache.js";
import { FIELD_3, FIELD_4, FIELD_7, FieldCursor } from "./field-cursor.js";
import { tryDecodeGetUser } from "./get-user-request.js";
import { PutRequest } from "./put-request.js";
import type { FastDecoder } from "./strict-decode.js";

/** Decodes an `Operation` as the generated codec does, but a put and a `get_user` by faster ways. */
export const Operation: FastDecoder<Generated> = {
  generated: Generated,

  tryDecode(bytes: Buffer, maxFields: number): Generated | undefined {
    const cursor = new FieldCursor(bytes);
    const isOneField = cursor.next(bytes.length) && cursor.end === bytes.length;
    if (isOneField && cursor.tag === FIELD_7) {
      const value = tryDecodeGetUser(bytes, cursor.start, maxFields - 1);
      return value && { kind: { $case: "getUser", value } };
    }
    if (!isOneField || (cursor.tag !== FIELD_3 && cursor.tag !== FIELD_4)) return undefined;
    const value = PutRequest.tryDecode(bytes.subarray(cursor.start), maxFields);
    return value && { kind: { $case: cursor.tag === FIELD_3 ? "put" : "putIfAbsent", value } };
  },
};
