import { createRequire } from "node:module";

export type UnicodeForm = "utf-8" | "utf-16le" | "utf-16be";

const ASCII = String.fromCharCode(0x0a, 0x0d, ...Array.from({ length: 95 }, (_, index) => 0x20 + index));

let loadedIconv: typeof import("iconv-lite") | undefined;

/** Few sidecars are given a code page, so the library is loaded at its first use. */
function iconv(): typeof import("iconv-lite") {
  loadedIconv ??= createRequire(import.meta.url)("iconv-lite") as typeof import("iconv-lite");
  return loadedIconv;
}

/** The form that a file's first three bytes show: by a byte-order mark, or by the zero in a UTF-16 ASCII letter. */
export function detectUnicodeForm([first, second, third]: Uint8Array): UnicodeForm | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return undefined;
}

export function isKnownEncoding(name: string): boolean {
  return isUnicode(name) || isCodePage(name);
}

/** Whether this names UTF-8 or UTF-16. Which of them a file uses is detected from its content. */
export function isUnicode(name: string): boolean {
  return /^utf[-_]?(8|16[-_]?(le|be)?)$/i.test(name);
}

/** Only encodings that extend ASCII count, because lines are split before they are decoded. */
function isCodePage(name: string): boolean {
  return iconv().encodingExists(name) && iconv().decode(Buffer.from(ASCII), name) === ASCII;
}

/** Undefined if the code page lacks one of the bytes. Node.js 20's own decoder gets windows-1252 wrong. */
export function decodeCodePage(bytes: Buffer, name: string): string | undefined {
  const text = iconv().decode(bytes, name);
  return text.includes("\ufffd") ? undefined : text;
}
