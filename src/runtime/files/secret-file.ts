import { readFileSync } from "node:fs";
import { causeOf } from "../system-cause.js";

/**
 * Reads a password or token, without the byte-order mark and trailing line ends that editors add. Throws if the file is
 * unreadable, empty or not text.
 */
export function readSecret(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new Error(`${path}: ${causeOf(error)}`);
  }
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  const secret = new TextDecoder(encoding).decode(bytes).replace(/[\r\n]\s*$/, "");
  if (/[\0\ufffd]/.test(secret)) throw new Error(`${path}: the file is not UTF-8 text`);
  if (secret === "") throw new Error(`${path}: the file is empty`);
  return secret;
}

/** Reads one token from each line. Having several lets a new token be rolled out before the old one is withdrawn. */
export function readTokens(path: string): [string, ...string[]] {
  const [first, ...rest] = readSecret(path)
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
  if (first === undefined) throw new Error(`${path}: the file is empty`);
  if (![first, ...rest].every((token) => /^[!-~]+$/.test(token)))
    throw new Error(`${path}: a token must be printable ASCII without spaces`);
  return [first, ...rest];
}
