import { readFileSync } from "node:fs";
import { causeOf } from "../system-cause.js";

/** A password or token, without what editors add: a byte-order mark and final line ends and blank lines. Throws if there is none. */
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

/** One token on each line. Several let a new one be rolled out before the old one is withdrawn. */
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
