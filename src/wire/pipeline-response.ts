import { CachedEntry } from "../gen/ditcache/v1/entry.js";
import { type PipelineResponse as Generated, Invalidation, OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import { decodeEntry } from "./encoded-entry.js";
import { FIELD_1, FIELD_3 } from "./field-cursor.js";
import type { MessageReader } from "./message-reader.js";

const TAG_FIELD = 0x10;

/** Decodes a `PipelineResponse` as the generated codec does, but the entries in it with `decodeEntry`. */
export const PipelineResponse = {
  decode(reader: MessageReader): Generated {
    const response: Generated = { results: [], tag: 0, invalidation: undefined };
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === FIELD_1) response.results.push(readResult(reader));
      else if (tag === TAG_FIELD) response.tag = reader.uint32();
      else if (tag === FIELD_3) response.invalidation = Invalidation.decode(reader, reader.uint32());
      else reader.skip(tag & 7, tag >>> 3);
    }
    return response;
  },
};

function readResult(reader: MessageReader): OperationResult {
  const length = reader.uint32();
  const start = reader.pos;
  const end = start + length;
  // A hit: the result holds only `get`, that only `cached`, and that starts with `entry`.
  if (entersOnlyField(reader, end) && entersOnlyField(reader, end) && reader.pos < end && reader.uint32() === FIELD_1) {
    const entry = decodeEntry(reader.bytes());
    const cached = CachedEntry.decode(reader, end - reader.pos);
    cached.entry ??= entry;
    return {
      kind: { $case: "get", value: { cached, fillToken: "", absent: false, stale: false } },
      tracking: undefined,
    };
  }
  reader.pos = start;
  return OperationResult.decode(reader, length);
}

function entersOnlyField(reader: MessageReader, end: number): boolean {
  return reader.pos < end && reader.uint32() === FIELD_1 && reader.uint32() + reader.pos === end;
}
