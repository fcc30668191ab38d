import type { GetUserRequest } from "../gen/ditcache/v1/identity.js";
import { FIELD_1, FIELD_2, FIELD_3, FIELD_4, FieldCursor } from "./field-cursor.js";
import { textBetween } from "./message-reader.js";
import { delimitedSize, MessageWriter } from "./message-writer.js";

// A permission check is small and frequent, so both ends handle its request without the generated codec.

const GET_USER = 7;

/** An `Operation` that holds this request. Its strings must be well formed. */
export function encodeGetUser({ key, attributes, amongGroups }: GetUserRequest): Buffer {
  let size = key === undefined ? 0 : delimitedSize(Buffer.byteLength(key.value));
  for (const name of attributes) size += delimitedSize(Buffer.byteLength(name));
  for (const dn of amongGroups) size += delimitedSize(Buffer.byteLength(dn));
  const writer = new MessageWriter(size + 12).header(GET_USER, size);
  if (key !== undefined) writer.string(key.$case === "name" ? 1 : 2, key.value);
  for (const name of attributes) writer.string(3, name);
  for (const dn of amongGroups) writer.string(4, dn);
  return writer.finish();
}

/**
 * Decodes the `GetUserRequest` that runs from `start` to the end of the bytes, checking it as it goes. Undefined if it
 * is malformed, or has an unknown field or more than `maxFields`.
 */
export function tryDecodeGetUser(bytes: Buffer, start: number, maxFields: number): GetUserRequest | undefined {
  const request: GetUserRequest = { key: undefined, attributes: [], amongGroups: [] };
  const cursor = new FieldCursor(bytes);
  cursor.end = start;
  for (let count = 0; cursor.end < bytes.length; count++) {
    if (count >= maxFields || !cursor.next(bytes.length)) return undefined;
    const value = textBetween(bytes, cursor.start, cursor.end);
    if (cursor.tag === FIELD_1) request.key = { $case: "name", value };
    else if (cursor.tag === FIELD_2) request.key = { $case: "dn", value };
    else if (cursor.tag === FIELD_3) request.attributes.push(value);
    else if (cursor.tag === FIELD_4) request.amongGroups.push(value);
    else return undefined;
  }
  return request;
}
