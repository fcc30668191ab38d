import { isUtf8 } from "node:buffer";
import { decodeCodePage, isUnicode, type UnicodeForm } from "./encoding.js";
import { LdifError } from "./ldif-error.js";
import type { Warnings } from "./warnings.js";

const NOT_ASCII = /[\x80-\uffff]/;
const NOT_BASE64 = /[^A-Za-z0-9+/]/;

const TAB = 0x09;
const SPACE = 0x20;
const COLON = 0x3a;
const LESS_THAN = 0x3c;

/** Reads what follows the colon of a raw line. */
export class ValueDecoder {
  private readonly isUtf16: boolean;
  private readonly codePage: string | undefined;

  constructor(
    form: UnicodeForm | undefined,
    encoding: string | undefined,
    private readonly warnings: Warnings,
  ) {
    this.isUtf16 = form === "utf-16le" || form === "utf-16be";
    // An encoding detected in the file overrides the option, because one option applies to many files.
    this.codePage = form !== undefined || encoding === undefined || isUnicode(encoding) ? undefined : encoding;
  }

  /** Text, or bytes for a value that is not text. */
  value(text: string, colon: number, line: number): string | Buffer {
    const value = this.decode(text, colon, line);
    if (typeof value !== "string" && text.charCodeAt(colon + 1) !== COLON) {
      this.warnings.add(line, `a value is kept as binary because it ${this.explainBadBytes()}`);
    } else if (isBlank(text.charCodeAt(text.length - 1)) && text.charCodeAt(colon + 1) !== COLON && value !== "") {
      this.warnings.addOnce(line, "a value ends in blanks, which are kept; look for stray spaces here and further on");
    }
    return value;
  }

  /** For a DN or a keyword, which cannot be binary. */
  text(text: string, colon: number, line: number): string {
    const value = this.decode(text, colon, line);
    if (typeof value === "string") return value;
    const cause = text.charCodeAt(colon + 1) === COLON ? "is base64 of text that is not UTF-8" : this.explainBadBytes();
    throw new LdifError(line, `the ${text.slice(0, colon).trim().toLowerCase()} ${cause}`);
  }

  private decode(text: string, colon: number, line: number): string | Buffer {
    const marker = text.charCodeAt(colon + 1);
    if (marker === LESS_THAN) {
      throw new LdifError(line, 'a ":<" URL is never opened; put the value in the file, as "name:: BASE64"');
    }
    if (marker === COLON) return decodeBase64(text.slice(colon + 2).trim(), line);
    let start = colon + 1;
    while (start < text.length && isBlank(text.charCodeAt(start))) start++;
    const raw = text.slice(start);
    return NOT_ASCII.test(raw) ? this.decodeCharacters(raw, line) : raw;
  }

  private decodeCharacters(raw: string, line: number): string | Buffer {
    if (this.isUtf16) {
      if (raw.isWellFormed()) return raw;
      throw new LdifError(line, "holds half of a UTF-16 character; the file is damaged");
    }
    const bytes = Buffer.from(raw, "latin1");
    if (this.codePage === undefined) return textOrBytes(bytes);
    // A single-byte code page accepts nearly any bytes, so the wrong one would garble names without any error.
    if (isUtf8(bytes)) {
      this.warnings.addOnce(line, `this looks like UTF-8 but is read as ${this.codePage}; is --encoding right?`);
    }
    return decodeCodePage(bytes, this.codePage) ?? bytes;
  }

  private explainBadBytes(): string {
    return this.codePage === undefined
      ? "is not UTF-8; if the file is in a legacy code page, name that, as in --encoding windows-1252"
      : `is not ${this.codePage}; is --encoding right?`;
  }
}

function isBlank(code: number): boolean {
  return code === SPACE || code === TAB;
}

/** Base64 holds UTF-8 whatever the file's encoding. Buffer.from alone would skip what it cannot read. */
function decodeBase64(encoded: string, line: number): string | Buffer {
  const padding = encoded.endsWith("==") ? 2 : Number(encoded.endsWith("="));
  if (NOT_BASE64.test(encoded.slice(0, encoded.length - padding))) {
    throw new LdifError(line, 'the value after "::" is not base64; plain text takes one colon');
  }
  if (encoded.length % 4 !== 0) throw new LdifError(line, "the base64 value is cut off or lacks its padding");
  return textOrBytes(Buffer.from(encoded, "base64"));
}

function textOrBytes(bytes: Buffer): string | Buffer {
  return isUtf8(bytes) ? bytes.toString() : bytes;
}
