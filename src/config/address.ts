import { isIPv4, isIPv6 } from "node:net";
import { resolve } from "node:path";
import { refuse } from "./config-error.js";

export type Address = TcpAddress | UnixAddress;

export interface TcpAddress {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  /** Zero: any free port. */
  readonly port: number;
}

export interface UnixAddress {
  /** Absolute. */
  readonly path: string;
}

/** What `sockaddr_un` holds. A longer path would be cut short without an error. */
const MAX_SOCKET_PATH_BYTES = process.platform === "linux" ? 107 : 103;

/**
 * Reads HOST:PORT, unix:PATH or unix:///PATH, resolving a relative path against `directory`. Throws a `ConfigError`
 * that does not name the setting.
 */
export function parseAddress(text: string, directory = "."): Address {
  return isUnix(text) ? parseUnixAddress(text, directory) : parseTcpAddress(text);
}

export function parseTcpAddress(text: string): TcpAddress {
  if (isUnix(text)) refuse(text, "is a Unix socket; only HOST:PORT works here");
  if (text.includes("://")) refuse(text, "is a URL; write HOST:PORT");
  if (text.startsWith("/")) refuse(text, "is a path; a socket is written unix:PATH");
  if (/^:?\d+$/.test(text)) refuse(text, "has no host; use 127.0.0.1:PORT for this machine, 0.0.0.0:PORT for all");
  const [, host, port] = /^(.+):([^:\]]+)$/s.exec(text) ?? [];
  if (host === undefined || port === undefined) refuse(text, "has no port; write HOST:PORT");
  if (!/^\d{1,5}$/.test(port) || Number(port) > 65_535) refuse(text, "needs a port from 0 to 65535");
  return { host: parseHost(host, text), port: Number(port) };
}

/** The form that `parseAddress` and gRPC both read. */
export function formatAddress(address: Address): string {
  if ("path" in address) return `unix:${address.path}`;
  return address.host.includes(":") ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

function isUnix(text: string): boolean {
  return /^unix:/i.test(text);
}

function parseUnixAddress(text: string, directory: string): UnixAddress {
  const given = text.slice("unix:".length);
  if (given === "" || given.endsWith("/")) refuse(text, "names no socket file");
  if (/^\/\/[^/]/.test(given)) refuse(text, "has two slashes; write unix:PATH or unix:///PATH");
  if (/\p{Cc}/u.test(given)) refuse(text, "holds a control character");
  const path = resolve(directory, given);
  const pathBytes = Buffer.byteLength(path);
  if (pathBytes > MAX_SOCKET_PATH_BYTES) {
    refuse(text, `has a full path of ${pathBytes} bytes; the limit for a socket is ${MAX_SOCKET_PATH_BYTES}`);
  }
  return { path };
}

function parseHost(host: string, text: string): string {
  if (host.startsWith("[") && host.endsWith("]")) {
    const inner = host.slice(1, -1);
    return isIPv6(inner) ? inner : refuse(text, "has no IPv6 address in its brackets");
  }
  if (/[\s,]/.test(host)) refuse(text, "holds a space or a comma; give each address on its own");
  if (host.includes(":")) refuse(text, "has too many colons; an IPv6 address goes in brackets, as in [::1]:50051");
  const isValid = /^[\d.]+$/.test(host) ? isIPv4(host) : /^\w[\w.-]{0,252}$/.test(host);
  return isValid ? host : refuse(text, "has no valid host name or IP address");
}
