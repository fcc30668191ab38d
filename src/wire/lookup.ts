import { cachedEntrySize, type EncodedCachedEntry, writeCachedEntry } from "./cached-entry.js";
import { delimitedSize, MessageWriter } from "./message-writer.js";

export interface Miss {
  /** ASCII. */
  readonly fillToken: string;
  readonly absent?: boolean;
  readonly stale?: boolean;
}

/** What a `GetEntryResponse` says. */
export type Lookup = EncodedCachedEntry | Miss;

export function lookupSize(lookup: Lookup): number {
  if ("encoded" in lookup) return delimitedSize(cachedEntrySize(lookup));
  return delimitedSize(lookup.fillToken.length) + (lookup.absent ? 2 : 0) + (lookup.stale ? 2 : 0);
}

export function writeLookup(writer: MessageWriter, lookup: Lookup): MessageWriter {
  if ("encoded" in lookup) return writeCachedEntry(writer, lookup, cachedEntrySize(lookup));
  writer.string(2, lookup.fillToken, lookup.fillToken.length);
  if (lookup.absent) writer.uint32(3, 1);
  return lookup.stale ? writer.uint32(4, 1) : writer;
}

export function encodeLookup(lookup: Lookup): Buffer {
  return writeLookup(new MessageWriter(lookupSize(lookup) + 16), lookup).finish();
}
