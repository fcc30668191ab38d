import { LdapError } from "../ldap-error.js";
import type { Schema } from "../schema/schema.js";
import { isKnownEncoding } from "./encoding.js";
import { LdifError } from "./ldif-error.js";
import { LineUnfolder } from "./line-unfolder.js";
import { openRawText } from "./raw-text.js";
import { type LdifRecord, RecordParser } from "./record-parser.js";
import { ValueDecoder } from "./value-decoder.js";
import { Warnings } from "./warnings.js";

export type { LdifRecord };

export interface LdifOptions {
  schema: Schema;
  /** The code page of a file that does not mark itself as UTF-8 or UTF-16. Default: UTF-8. */
  encoding?: string | undefined;
  /** Called at most 21 times. A message holds no values. */
  onWarning(line: number, message: string): void;
}

/**
 * Reads the entries of an LDIF file (RFC 2849), in one batch for every 64 KiB of text or so. Bad content is an
 * `LdifError`; the input's own errors pass through. The input is closed when the iteration ends, however it does.
 */
export async function* readLdif(input: AsyncIterable<Uint8Array>, options: LdifOptions): AsyncIterable<LdifRecord[]> {
  const { schema, encoding, onWarning } = options;
  if (encoding !== undefined && !isKnownEncoding(encoding)) throw new RangeError("the encoding is not known");
  const warnings = new Warnings(onWarning);
  let lines: LineUnfolder | undefined;
  try {
    const { form, chunks } = await openRawText(input);
    const parser = new RecordParser(schema, new ValueDecoder(form, encoding, warnings), warnings);
    lines = new LineUnfolder(parser, form?.startsWith("utf-16") ? "\ufeff" : "\xef\xbb\xbf");
    for await (const chunk of chunks) {
      lines.write(chunk);
      yield* batchOf(parser);
    }
    lines.end();
    if (parser.entryCount === 0) warnings.add(1, "the file holds no entries");
    warnings.end();
    yield* batchOf(parser);
  } catch (error) {
    throw error instanceof LdapError ? new LdifError(lines?.line ?? 1, error.message) : error;
  }
}

function batchOf(parser: RecordParser): LdifRecord[][] {
  const records = parser.takeRecords();
  return records.length > 0 ? [records] : [];
}
