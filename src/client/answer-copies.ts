// A near cache gives each caller a copy, which the caller may alter. `structuredClone` would take longer than all the
// rest of a hit, so the messages are copied field by field. Strings cannot be altered, and are shared.

import type { CachedEntry, Entry, EntryAttribute } from "../gen/ditcache/v1/entry.js";
import type { OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import type { User } from "../gen/ditcache/v1/identity.js";

export type ReadResult = Extract<OperationResult["kind"], { $case: "get" | "getUser" }>;

/** Roughly what V8 takes for these, beside their text. */
const MESSAGE_BYTES = 300;
const ATTRIBUTE_BYTES = 160;
const VALUE_BYTES = 40;
const BINARY_VALUE_BYTES = 200;

export function copyOf({ $case, value }: ReadResult): ReadResult {
  if ($case === "get") return { $case, value: { ...value, cached: value.cached && copyOfCached(value.cached) } };
  return { $case, value: { ...value, user: value.user && copyOfUser(value.user) } };
}

export function memoryOf({ $case, value }: ReadResult): number {
  const entry = $case === "get" ? value.cached?.entry : value.user?.entry;
  let bytes = MESSAGE_BYTES + (entry?.dn.length ?? 0);
  for (const { name, values, binaryValues } of entry?.attributes ?? []) {
    bytes += ATTRIBUTE_BYTES + name.length;
    for (const { length } of values) bytes += VALUE_BYTES + length;
    for (const { length } of binaryValues) bytes += BINARY_VALUE_BYTES + length;
  }
  for (const { dn, name, via } of ($case === "getUser" && value.user?.groups) || [])
    bytes += ATTRIBUTE_BYTES + dn.length + name.length + via.length;
  return bytes;
}

function copyOfCached({ entry, ref, sizeBytes, level, stale }: CachedEntry): CachedEntry {
  return { entry: entry && copyOfEntry(entry), ref: ref && { ...ref }, sizeBytes, level, stale };
}

function copyOfUser({ entry, groups, disabled, isMember }: User): User {
  return { entry: entry && copyOfEntry(entry), groups: groups.map((group) => ({ ...group })), disabled, isMember };
}

function copyOfEntry({ dn, attributes }: Entry): Entry {
  return { dn, attributes: attributes.map(copyOfAttribute) };
}

function copyOfAttribute({ name, values, binaryValues }: EntryAttribute): EntryAttribute {
  return { name, values: values.slice(), binaryValues: binaryValues.map(copyOfBytes) };
}

/** Not from Node's shared pool, all of which a kept slice would keep alive. */
function copyOfBytes(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
