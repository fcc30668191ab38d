// A near cache gives each caller a copy, which the caller may alter. Strings cannot be altered, so the copies share them.

import type { Entry, EntryAttribute } from "../gen/ditcache/v1/entry.js";
import type { GetEntryResponse, OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import type { GetUserResponse } from "../gen/ditcache/v1/identity.js";

export type Answer = GetEntryResponse | GetUserResponse;

export interface PackedAnswer {
  /** About how much memory it takes. */
  readonly bytes: number;
  unpack(): Answer;
}

/**
 * The DN, and then each attribute's name, the numbers of its text and binary values, and those values. Copying from one
 * array is several times faster than from the sixty scattered objects of a usual entry.
 */
type PackedEntry = readonly (string | number | Buffer)[];

/** Roughly what V8 takes for these, beside their content. */
const ANSWER_BYTES = 400;
const GROUP_BYTES = 160;
const NUMBER_BYTES = 8;
const STRING_BYTES = 40;
const BUFFER_BYTES = 200;

/** Undefined unless it is a hit or the result of a user lookup. */
export function pack(kind: OperationResult["kind"]): PackedAnswer | undefined {
  if (kind?.$case === "get") return packHit(kind.value);
  return kind?.$case === "getUser" ? packUser(kind.value) : undefined;
}

/** A copy that shares nothing which can be altered. */
export function copyOfEntry(entry: Entry): Entry {
  return unpackEntry(packEntry(entry));
}

function packHit({ cached }: GetEntryResponse): PackedAnswer | undefined {
  if (cached?.entry === undefined) return undefined;
  const { sizeBytes, level, stale } = cached;
  const [entry, ref] = [packEntry(cached.entry), cached.ref && { ...cached.ref }];
  return {
    bytes: ANSWER_BYTES + memoryOf(entry),
    unpack: (): GetEntryResponse => ({
      cached: { entry: unpackEntry(entry), ref: ref && { ...ref }, sizeBytes, level, stale },
      fillToken: "",
      absent: false,
      stale: false,
    }),
  };
}

function packUser({ user, stale, complete }: GetUserResponse): PackedAnswer {
  if (user?.entry === undefined)
    return { bytes: ANSWER_BYTES, unpack: (): GetUserResponse => ({ user: undefined, stale, complete }) };
  const { disabled, isMember } = user;
  const [entry, groups] = [packEntry(user.entry), user.groups.map((group) => ({ ...group }))];
  const groupBytes = groups.reduce((sum, { dn, name, via }) => sum + GROUP_BYTES + (dn + name + via).length, 0);
  return {
    bytes: ANSWER_BYTES + memoryOf(entry) + groupBytes,
    unpack: (): GetUserResponse => ({
      user: { entry: unpackEntry(entry), groups: groups.map((group) => ({ ...group })), disabled, isMember },
      stale,
      complete,
    }),
  };
}

function packEntry({ dn, attributes }: Entry): PackedEntry {
  const packed: PackedEntry[number][] = [dn];
  for (const { name, values, binaryValues } of attributes) {
    packed.push(name, values.length, binaryValues.length);
    for (const value of values) packed.push(value);
    for (const value of binaryValues) packed.push(copyOfBytes(value));
  }
  // A copy has no spare room.
  return packed.slice();
}

function unpackEntry(packed: PackedEntry): Entry {
  const attributes: EntryAttribute[] = [];
  for (let at = 1; at < packed.length; ) {
    const name = packed[at] as string;
    const textAt = at + 3;
    const binaryAt = textAt + (packed[at + 1] as number);
    at = binaryAt + (packed[at + 2] as number);
    // Most attributes have one text value, and a literal costs far less than `slice`.
    const values = (binaryAt === textAt + 1 ? [packed[textAt]] : packed.slice(textAt, binaryAt)) as string[];
    const binaryValues = at === binaryAt ? [] : (packed.slice(binaryAt, at) as Buffer[]).map(copyOfBytes);
    attributes.push({ name, values, binaryValues });
  }
  return { dn: packed[0] as string, attributes };
}

function memoryOf(packed: PackedEntry): number {
  let bytes = 0;
  for (const item of packed)
    bytes +=
      typeof item === "number" ? NUMBER_BYTES : item.length + (typeof item === "string" ? STRING_BYTES : BUFFER_BYTES);
  return bytes;
}

/** Not from Node's shared pool, all of which a kept slice would keep alive. */
function copyOfBytes(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
