import { isUtf8 } from "node:buffer";
import { crc32 } from "node:zlib";
import { z } from "zod";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import { type DnKey, keyOrNone } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import { isPlainEntry } from "../../wire/plain-entry.js";
import { FORMAT } from "./keys.js";
import { refShape, refToJson } from "./ref-json.js";

/** A position in the namespace's change log. Positions can be compared only within one epoch. */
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
  /** For an entry of the upstream directory: the settings that it was fetched with, and when. */
  readonly origin?: { readonly terms: string; readonly fetchedAt: number } | undefined;
}

/** An entry that was up to date at the log position in its stamp. */
export interface SharedRecord extends SharedEntry, Stamp {}

const HEADER = new RegExp(`^${FORMAT} (\\S+) (\\d+) (.*)$`, "s");
const NEWLINE = 0x0a;

const headerShape = z.object({
  crc32: z.number(),
  expiresAt: z.number().nullable(),
  origin: z.object({ terms: z.string(), fetchedAt: z.number() }).optional(),
});

export function encodeRecord({ epoch, position, encoded, ref, expiresAt, origin }: SharedRecord): Buffer {
  const written = { crc32: crc32(encoded), ...refToJson(ref), expiresAt, origin };
  return Buffer.concat([Buffer.from(`${FORMAT} ${epoch} ${position} ${JSON.stringify(written)}\n`), encoded]);
}

/** Undefined if it is damaged, or of a format that this release cannot read. */
export function decodeRecord(value: Buffer, schema: Schema): SharedRecord | undefined {
  const header = value.subarray(0, Math.max(0, value.indexOf(NEWLINE)));
  const [, epoch, digits, json = ""] = HEADER.exec(header.toString()) ?? [];
  const position = Number(digits);
  if (epoch === undefined || !Number.isSafeInteger(position) || !isUtf8(header)) return undefined;
  const read = parseHeaderJson(json);
  const encoded = value.subarray(header.length + 1);
  if (read?.crc32 !== crc32(encoded) || !isPlainEntry(encoded)) return undefined;
  const key = keyOrNone(dnOfEncoded(encoded), schema);
  if (key === undefined) return undefined;
  const { ref, expiresAt, origin } = read;
  return { key, encoded, ref, expiresAt: expiresAt ?? Infinity, origin, epoch, position };
}

function parseHeaderJson(text: string): (z.infer<typeof headerShape> & Pick<SharedEntry, "ref">) | undefined {
  try {
    const json: unknown = JSON.parse(text);
    return { ...headerShape.parse(json), ref: refShape.parse(json) };
  } catch {
    return undefined;
  }
}
