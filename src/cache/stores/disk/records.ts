import type { EntryRecord } from "../../record.js";
import { HEADER_BYTES } from "./log/frame.js";

// The layout is part of the stored format: see docs/reference/disk-format.md.

/** A clear that may be unfinished. It invalidates the entries in its scope whose numbers are below its own. */
export type StoredClear = { readonly number: number } & ({ readonly baseDn: string } | { readonly backendId: string });

/** A record that is not an entry. */
export type Metadata =
  | { readonly kind: "generation" | "note"; readonly name: string; readonly text: string }
  | ({ readonly kind: "clear" } & StoredClear);

const NUMBER_AT = 1;
const NUMBER_BYTES = 6;
const EXPIRY_AT = 7;
const ENTRY_ID_AT = 15;
const BACKEND_LENGTH_AT = 23;
const BACKEND_AT = 25;

const HAS_REF = 1;
const HAS_ENTRY_ID = 2;
const HAS_OWN_TTL = 4;
/** An entry starts with its flags, which never have this value. */
const JSON_START = "{".charCodeAt(0);

export function metadataBody(metadata: Metadata): Uint8Array[] {
  return [Buffer.from(JSON.stringify(metadata))];
}

/** Undefined for an entry. */
export function metadataOf(body: Buffer): Metadata | undefined {
  return body[0] === JSON_START ? JSON.parse(body.toString()) : undefined;
}

export function entryRecordBytes({ encoded, ref }: EntryRecord): number {
  return HEADER_BYTES + BACKEND_AT + Buffer.byteLength(ref?.backendId ?? "") + encoded.length;
}

/** The number orders the entry against clears. Its position cannot do that, since compaction changes it. */
export function entryBody(number: number, { encoded, ref, expiresAt, hasOwnTtl }: EntryRecord): Uint8Array[] {
  const backendLength = Buffer.byteLength(ref?.backendId ?? "");
  const fields = Buffer.allocUnsafe(BACKEND_AT + backendLength);
  fields[0] = (ref ? HAS_REF : 0) | (ref?.entryId === undefined ? 0 : HAS_ENTRY_ID) | (hasOwnTtl ? HAS_OWN_TTL : 0);
  fields.writeUIntLE(number, NUMBER_AT, NUMBER_BYTES);
  fields.writeDoubleLE(expiresAt, EXPIRY_AT);
  fields.writeBigInt64LE(ref?.entryId ?? 0n, ENTRY_ID_AT);
  fields.writeUInt16LE(backendLength, BACKEND_LENGTH_AT);
  if (ref !== undefined) fields.write(ref.backendId, BACKEND_AT);
  return [fields, encoded];
}

export function entryNumberOf(body: Buffer): number {
  return body.readUIntLE(NUMBER_AT, NUMBER_BYTES);
}

export function encodedEntryOf(body: Buffer): Buffer {
  return body.subarray(BACKEND_AT + body.readUInt16LE(BACKEND_LENGTH_AT));
}

export function entryOf(body: Buffer): EntryRecord {
  const flags = body.readUInt8(0);
  const backendId = body.toString("utf8", BACKEND_AT, BACKEND_AT + body.readUInt16LE(BACKEND_LENGTH_AT));
  const entryId = flags & HAS_ENTRY_ID ? body.readBigInt64LE(ENTRY_ID_AT) : undefined;
  return {
    encoded: encodedEntryOf(body),
    ref: flags & HAS_REF ? { backendId, entryId } : undefined,
    expiresAt: body.readDoubleLE(EXPIRY_AT),
    hasOwnTtl: (flags & HAS_OWN_TTL) !== 0,
  };
}

/** The body of an entry whose flags and later fields are already encoded, as they are in format 1. */
export function entryBodyFrom(number: number, flags: number, fromExpiryOn: Uint8Array): Uint8Array[] {
  const head = Buffer.alloc(EXPIRY_AT, flags);
  head.writeUIntLE(number, NUMBER_AT, NUMBER_BYTES);
  return [head, fromExpiryOn];
}
