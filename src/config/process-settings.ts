import { homedir, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { bytesOf } from "../cache/settings.js";
import { isKnownEncoding } from "../ldap/ldif/encoding.js";
import { type Address, formatAddress, parseAddress, type TcpAddress } from "./address.js";
import { ConfigError } from "./config-error.js";
import { parseSize } from "./quantities.js";
import { quote } from "./quote.js";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/**
 * The settings that a flag, an environment variable or the file can each set. The parsers below serve all three, so
 * their errors give only the cause, and the caller adds the source.
 */
export interface ProcessSettings {
  listen: Address[];
  httpListen: TcpAddress;
  dataDir: string | undefined;
  memoryLimitBytes: number;
  load: string[];
  /** The character encoding of those `load` files that do not declare their own. */
  encoding: string | undefined;
  logLevel: LogLevel;
  /** The file mode of Unix sockets. If undefined, the umask decides. */
  socketMode: number | undefined;
  allowInsecure: boolean;
}

/** Node.js takes about this much before the first entry. */
const MIN_MEMORY_LIMIT_BYTES = 64 * 2 ** 20;

/** The cgroup's limit, else the machine's memory. */
export function availableMemoryBytes(): number {
  // "No limit" reads as zero or as about 2^64.
  return Math.min(process.constrainedMemory() || Infinity, totalmem());
}

export function parseMemoryLimit(text: string): number {
  const bytes = bytesOf(parseSize(text), availableMemoryBytes());
  if (bytes < MIN_MEMORY_LIMIT_BYTES) {
    throw new ConfigError(`${quote(text)} is ${bytes} bytes; the process needs at least 64MiB`);
  }
  return bytes;
}

export function parseAddresses(texts: string[], directory?: string): Address[] {
  if (texts.length === 0) throw new ConfigError("needs at least one address");
  const addresses = texts.map((text) => parseAddress(text, directory));
  const fixed = addresses.filter((address) => "path" in address || address.port !== 0).map(formatAddress);
  const repeated = fixed.find((address, index) => fixed.indexOf(address) < index);
  if (repeated !== undefined) throw new ConfigError(`${quote(repeated)} is given twice`);
  return addresses;
}

/** Without a `directory`, a relative path stays as it was typed. */
export function parsePath(text: string, directory?: string): string {
  if (text === "") throw new ConfigError("the path is empty");
  if (/\p{Cc}/u.test(text)) throw new ConfigError(`${quote(text)} holds a control character`);
  // No shell expands the tilde in a file, or in --flag=~/path.
  if (text === "~" || text.startsWith("~/")) return join(homedir(), text.slice(1));
  return directory === undefined ? text : resolve(directory, text);
}

export function parseEncoding(text: string): string {
  if (isKnownEncoding(text)) return text;
  throw new ConfigError(`${quote(text)} is not a known encoding, such as utf-8, windows-1252, cp850 or shift_jis`);
}

export function parseSocketMode(text: string): number {
  if (!/^(0o?)?[0-7]{3}$/.test(text)) throw new ConfigError(`${quote(text)} is not an octal mode such as 0660`);
  return Number.parseInt(text.slice(-3), 8);
}

export function parseLogLevel(text: string): LogLevel {
  const level = LOG_LEVELS.find((name) => name === text.toLowerCase());
  if (level === undefined) throw new ConfigError(`${quote(text)} is not one of ${LOG_LEVELS.join(", ")}`);
  return level;
}
