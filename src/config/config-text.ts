import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { detectUnicodeForm } from "../ldap/ldif/encoding.js";
import { causeOf } from "../runtime/system-cause.js";
import { ConfigError } from "./config-error.js";
import { printable } from "./quote.js";

const MAX_FILE_BYTES = 4 * 2 ** 20;

/** A configuration file saved as UTF-8 or UTF-16. Throws a `ConfigError` that names the file. */
export function readConfigText(path: string): string {
  const name = printable(path);
  return decode(readBytes(path, name), name);
}

function readBytes(path: string, name: string): Buffer {
  try {
    const bytes = readAtMost(path, MAX_FILE_BYTES + 1);
    if (bytes.length <= MAX_FILE_BYTES) return bytes;
  } catch (error) {
    throw new ConfigError(`${name}: cannot read the configuration file: ${printable(causeOf(error))}`);
  }
  throw new ConfigError(`${name}: the configuration file is above the limit of 4 MiB`);
}

/** Limits the read itself, because the path may be a pipe, whose size cannot be checked beforehand. */
function readAtMost(path: string, maxBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(maxBytes);
  const file = openSync(path, "r");
  try {
    for (let length = 0; ; ) {
      const count = readSync(file, bytes, length, maxBytes - length, null);
      if (count === 0) return bytes.subarray(0, length);
      length += count;
    }
  } finally {
    closeSync(file);
  }
}

function decode(bytes: Buffer, name: string): string {
  const form = detectUnicodeForm(bytes) ?? "utf-8";
  if (form === "utf-8" && !isUtf8(bytes)) {
    const lines = bytes.toString("latin1").split("\n");
    const line = 1 + lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1")));
    throw new ConfigError(`${name}:${line}: not UTF-8, probably a legacy code page; save the file as UTF-8`);
  }
  const text = new TextDecoder(form).decode(bytes);
  const damageAt = text.search(/[\0\ufffd]/);
  if (damageAt < 0) return text;
  const line = text.slice(0, damageAt).split("\n").length;
  throw new ConfigError(`${name}:${line}: holds a damaged character or a NUL; retype it and save the file as UTF-8`);
}
