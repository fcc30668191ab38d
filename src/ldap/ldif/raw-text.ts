import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { LdapError } from "../ldap-error.js";
import { detectUnicodeForm, type UnicodeForm } from "./encoding.js";

/**
 * A file as strings with one character for each byte, or for each unit of UTF-16. Decoding waits until lines are
 * unfolded, because a fold may fall inside a character.
 */
export interface RawText {
  /** The Unicode encoding that the file's first bytes indicate, if any. */
  form: UnicodeForm | undefined;
  chunks: AsyncIterable<string>;
}

const CHUNK_BYTES = 64 * 1024;
const HEAD_BYTES = 4;
const GZIP_SIGNATURE = "1f8b";

const OTHER_FORMATS: ReadonlyMap<string, string> = new Map([
  ["504b0304", "a zip archive"],
  ["fd377a58", "compressed with xz"],
  ["28b52ffd", "compressed with zstd"],
  ["425a6839", "compressed with bzip2"],
  ["fffe0000", "UTF-32"],
  ["0000feff", "UTF-32"],
]);

/** A damaged file causes an `LdapError`, here or while `chunks` is read. The input's own errors pass through. */
export async function openRawText(input: AsyncIterable<Uint8Array>): Promise<RawText> {
  const saved = await peek(input);
  const { head, bytes } = saved.head.toString("hex").startsWith(GZIP_SIGNATURE)
    ? await peek(gunzip(saved.bytes))
    : saved;
  const form = detectUnicodeForm(head);
  return { form, chunks: toChunks(bytes, form, OTHER_FORMATS.get(head.toString("hex"))) };
}

async function* toChunks(
  bytes: AsyncIterable<Uint8Array>,
  form: UnicodeForm | undefined,
  otherFormat: string | undefined,
): AsyncGenerator<string> {
  const isUtf16 = form === "utf-16le" || form === "utf-16be";
  let halfUnit = Buffer.alloc(0);
  for await (const piece of bytes) {
    // Throw inside the loop, because leaving the loop is what closes the input.
    if (otherFormat) throw new LdapError(`the file is ${otherFormat}; use UTF-8 or UTF-16 text, plain or in gzip`);
    for (let start = 0; start < piece.length; start += CHUNK_BYTES) {
      const chunk = Buffer.from(piece.buffer, piece.byteOffset + start, Math.min(CHUNK_BYTES, piece.length - start));
      if (isUtf16) {
        const joined = Buffer.concat([halfUnit, chunk]);
        const units = joined.subarray(0, joined.length - (joined.length % 2));
        halfUnit = joined.subarray(units.length);
        yield (form === "utf-16be" ? units.swap16() : units).toString("utf16le");
      } else {
        yield chunk.toString("latin1");
      }
    }
  }
  if (halfUnit.length > 0) throw new LdapError("the UTF-16 text ends inside a character; is the file cut off?");
}

/** Returns the first bytes of `input`, and an iterable of the whole input that still includes them. */
async function peek(input: AsyncIterable<Uint8Array>): Promise<{ head: Buffer; bytes: AsyncIterable<Uint8Array> }> {
  const iterator = input[Symbol.asyncIterator]();
  let start: Uint8Array = Buffer.alloc(0);
  while (start.length < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    start = start.length === 0 && next.value.length >= HEAD_BYTES ? next.value : Buffer.concat([start, next.value]);
  }
  async function* replay(): AsyncGenerator<Uint8Array> {
    try {
      yield start;
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await iterator.return?.();
    }
  }
  return { head: Buffer.from(start.subarray(0, HEAD_BYTES)), bytes: replay() };
}

async function* gunzip(compressed: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    // The callback has nothing to do: an error also ends the iteration.
    yield* pipeline(compressed, createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw String(code).startsWith("Z_") ? new LdapError(`the gzip data is damaged or cut off (${message})`) : error;
  }
}
