import { delimitedSize, type MessageWriter, varint64Size, varintSize } from "./message-writer.js";

/** An `EntryRef` whose ID may be a plain number, since making a bigint and reading it back takes a tenth of a get. */
export interface LightRef {
  readonly backendId: string;
  readonly entryId?: bigint | number | undefined;
}

/** A `CachedEntry` whose entry is already encoded. */
export interface EncodedCachedEntry {
  readonly encoded: Uint8Array;
  readonly ref: LightRef | undefined;
  readonly sizeBytes: number;
  readonly level: string;
  readonly stale?: boolean;
}

export function cachedEntrySize({ encoded, ref, sizeBytes, level, stale }: EncodedCachedEntry): number {
  const refBytes = ref === undefined ? 0 : delimitedSize(refSize(ref));
  return (
    delimitedSize(encoded.length) + refBytes + 1 + varintSize(sizeBytes) + delimitedSize(level.length) + (stale ? 2 : 0)
  );
}

/** Writes it as field 1, which is its place in `GetEntryResponse` and `LockEntryResponse`. */
export function writeCachedEntry(writer: MessageWriter, cached: EncodedCachedEntry, size: number): MessageWriter {
  const { ref, level } = cached;
  writer.header(1, size).delimited(1, cached.encoded);
  if (ref !== undefined) {
    writer.header(2, refSize(ref)).string(1, ref.backendId, bytesOfBackend(ref.backendId));
    if (ref.entryId !== undefined) writer.int64(2, ref.entryId);
  }
  // A level's name is ASCII.
  writer.uint32(3, cached.sizeBytes).string(4, level, level.length);
  return cached.stale ? writer.uint32(5, 1) : writer;
}

function refSize({ backendId, entryId }: LightRef): number {
  return delimitedSize(bytesOfBackend(backendId)) + (entryId === undefined ? 0 : 1 + varint64Size(entryId));
}

/** Remembers the last backend ID's byte length, because consecutive hits usually have the same backend. */
let lastBackend = { id: "", bytes: 0 };

function bytesOfBackend(id: string): number {
  if (id !== lastBackend.id) lastBackend = { id, bytes: Buffer.byteLength(id) };
  return lastBackend.bytes;
}
