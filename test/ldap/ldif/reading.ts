import { LdifError } from "../../../src/ldap/ldif/ldif-error.js";
import { readLdif } from "../../../src/ldap/ldif/read-ldif.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";

export async function* inPieces(content, pieceBytes = Infinity) {
  const bytes = Buffer.from(content);
  for (let start = 0; start < bytes.length; start += pieceBytes) yield bytes.subarray(start, start + pieceBytes);
}

/** Reads text, bytes or a stream to its end. Warnings read "LINE: message". */
export async function read(content, { pieceBytes = Infinity, ...options } = {}) {
  const input = content[Symbol.asyncIterator] ? content : inPieces(content, pieceBytes);
  const records = [];
  const warnings = [];
  const onWarning = (line, message) => warnings.push(`${line}: ${message}`);
  for await (const batch of readLdif(input, { schema: standardSchema, onWarning, ...options })) records.push(...batch);
  return { records, warnings, entries: records.map(({ entry }) => entry) };
}

/** The `LdifError` that reading ends with, as "LINE: cause". */
export async function refusal(content, options = {}) {
  try {
    await read(content, options);
  } catch (error) {
    if (error instanceof LdifError) return `${error.line}: ${error.message}`;
    throw error;
  }
  throw new Error("the LDIF was accepted");
}

export const text = (name, ...values) => ({ name, values, binaryValues: [] });
export const binary = (name, ...values) => ({ name, values: [], binaryValues: values.map((v) => Buffer.from(v)) });
export const latin1 = (content) => Buffer.from(content, "latin1");
