import { crc32 } from "node:zlib";
import type { EntryRecord } from "../../record.js";

// The layout is part of the stored format: see docs/reference/disk-format.md.

/** A key and its value, which starts with a checksum of the key and the rest. */
export interface StoredRecord {
  readonly key: string;
  readonly value: Buffer;
}

/** A clear that may be unfinished. It invalidates the entries in its scope whose record numbers are below its own. */
export type StoredClear = { readonly baseDn: string } | { readonly backendId: string };

export const COMMIT_KEY = "c";
export const ENTRY_PREFIX = "e";
export const GENERATION_PREFIX = "g";
export const NOTE_PREFIX = "n";
export const CLEAR_PREFIX = "x";

const NUMBER_DIGITS = 13;
export const MAX_NUMBER: number = 16 ** NUMBER_DIGITS - 1;
const CHECKSUM_BYTES = 4;

const FLAGS_AT = 4;
const EXPIRY_AT = 5;
const ENTRY_ID_AT = 13;
const BACKEND_LENGTH_AT = 21;
const BACKEND_AT = 23;

const HAS_REF = 1;
const HAS_ENTRY_ID = 2;
const HAS_OWN_TTL = 4;

/** Numbers only rise, so new records are appended and the oldest come first. */
export function numberedKey(prefix: string, number: number): string {
  return prefix + number.toString(16).padStart(NUMBER_DIGITS, "0");
}

export function numberOf(key: string): number {
  return Number.parseInt(key.slice(1), 16);
}

export function checksumOf({ value }: StoredRecord): number {
  return value.readInt32LE(0);
}

export function isIntact(record: StoredRecord): boolean {
  return record.value.length >= CHECKSUM_BYTES && checksumOf(record) === computeChecksum(record);
}

export function jsonRecord(key: string, content: unknown): StoredRecord {
  return withChecksum({
    key,
    value: Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), Buffer.from(JSON.stringify(content))]),
  });
}

export function jsonOf<Content>({ value }: StoredRecord): Content {
  return JSON.parse(value.toString("utf8", CHECKSUM_BYTES));
}

export function entryRecordBytes({ encoded, ref }: EntryRecord): number {
  return 1 + NUMBER_DIGITS + BACKEND_AT + Buffer.byteLength(ref?.backendId ?? "") + encoded.length;
}

export function entryRecord(number: number, { encoded, ref, expiresAt, hasOwnTtl }: EntryRecord): StoredRecord {
  const backendLength = Buffer.byteLength(ref?.backendId ?? "");
  const value = Buffer.allocUnsafe(BACKEND_AT + backendLength + encoded.length);
  value[FLAGS_AT] =
    (ref ? HAS_REF : 0) | (ref?.entryId === undefined ? 0 : HAS_ENTRY_ID) | (hasOwnTtl ? HAS_OWN_TTL : 0);
  value.writeDoubleLE(expiresAt, EXPIRY_AT);
  value.writeBigInt64LE(ref?.entryId ?? 0n, ENTRY_ID_AT);
  value.writeUInt16LE(backendLength, BACKEND_LENGTH_AT);
  if (ref !== undefined) value.write(ref.backendId, BACKEND_AT);
  value.set(encoded, BACKEND_AT + backendLength);
  return withChecksum({ key: numberedKey(ENTRY_PREFIX, number), value });
}

export function encodedEntryOf({ value }: StoredRecord): Buffer {
  return value.subarray(BACKEND_AT + value.readUInt16LE(BACKEND_LENGTH_AT));
}

export function entryOf(record: StoredRecord): EntryRecord {
  const { value } = record;
  const flags = value.readUInt8(FLAGS_AT);
  const backendId = value.toString("utf8", BACKEND_AT, BACKEND_AT + value.readUInt16LE(BACKEND_LENGTH_AT));
  const entryId = flags & HAS_ENTRY_ID ? value.readBigInt64LE(ENTRY_ID_AT) : undefined;
  return {
    encoded: encodedEntryOf(record),
    ref: flags & HAS_REF ? { backendId, entryId } : undefined,
    expiresAt: value.readDoubleLE(EXPIRY_AT),
    hasOwnTtl: (flags & HAS_OWN_TTL) !== 0,
  };
}

function withChecksum(record: StoredRecord): StoredRecord {
  record.value.writeInt32LE(computeChecksum(record), 0);
  return record;
}

function computeChecksum({ key, value }: StoredRecord): number {
  return crc32(value.subarray(CHECKSUM_BYTES), crc32(key)) | 0;
}
