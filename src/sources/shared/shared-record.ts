import { crc32 } from "node:zlib";
import { z } from "zod";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import { type DnKey, keyOrNone } from "../../ldap/dn.js";
import type { Schema } from "../../ldap/schema.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import { isPlainEntry } from "../../wire/plain-entry.js";
import { FORMAT } from "./keys.js";

/** A place in the namespace's history. Positions compare only within an epoch. */
export interface Stamp {
  readonly epoch: string;
  readonly position: number;
}

export interface SharedEntry {
  readonly key: DnKey;
  readonly encoded: Uint8Array;
  readonly ref: EntryRef | undefined;
  /** In milliseconds since 1970. Infinity: never. */
  readonly expiresAt: number;
  /** For an entry of the upstream directory: on what terms it was fetched, and when. */
  readonly origin?: { readonly terms: string; readonly fetchedAt: number } | undefined;
}

/** An entry that was right as of its stamp. */
export interface SharedRecord extends SharedEntry, Stamp {}

const HEADER = new RegExp(`^${FORMAT} (\\S+) (\\d+) (.*)$`, "s");
const NEWLINE = 0x0a;

const facts = z.object({
  crc32: z.number(),
  backendId: z.string().optional(),
  entryId: z.coerce.bigint().optional(),
  expiresAt: z.number().nullable(),
  origin: z.object({ terms: z.string(), fetchedAt: z.number() }).optional(),
});

export function encodeRecord({ epoch, position, encoded, ref, expiresAt, origin }: SharedRecord): Buffer {
  const written = {
    crc32: crc32(encoded),
    backendId: ref?.backendId,
    entryId: ref?.entryId?.toString(),
    expiresAt,
    origin,
  };
  return Buffer.concat([Buffer.from(`${FORMAT} ${epoch} ${position} ${JSON.stringify(written)}\n`), encoded]);
}

/** Undefined if it is damaged, or of a format that this release cannot read. */
export function decodeRecord(value: Buffer, schema: Schema): SharedRecord | undefined {
  const headerEnd = value.indexOf(NEWLINE);
  const [, epoch, position, json = ""] = HEADER.exec(value.toString(undefined, 0, headerEnd)) ?? [];
  const read = factsIn(json);
  const encoded = value.subarray(headerEnd + 1);
  if (epoch === undefined || read?.crc32 !== crc32(encoded) || !isPlainEntry(encoded)) return undefined;
  const key = keyOrNone(dnOfEncoded(encoded), schema);
  if (key === undefined) return undefined;
  const { backendId, entryId, expiresAt, origin } = read;
  const ref = backendId === undefined ? undefined : { backendId, entryId };
  return { key, encoded, ref, expiresAt: expiresAt ?? Infinity, origin, epoch, position: Number(position) };
}

function factsIn(json: string): z.infer<typeof facts> | undefined {
  try {
    return facts.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
