// The parts of an LDAP URL. Those in `upstream.urls` have been checked and normalized by the configuration.
import { unescape as percentDecode } from "node:querystring";

const LDAPI = "ldapi://";

export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[(.*)\]$/, "$1");
}

export function portOf(url: string): number {
  return Number(new URL(url).port || (url.startsWith("ldaps:") ? 636 : 389));
}

/** Undefined unless the URL names a Unix socket. */
export function socketPathOf(url: string): string | undefined {
  return url.startsWith(LDAPI) ? decodeURIComponent(url.slice(LDAPI.length)) : undefined;
}

export function isEncrypted(url: string, { startTls }: { readonly startTls: boolean }): boolean {
  return url.startsWith("ldaps:") || (startTls && url.startsWith("ldap:"));
}

/** The DN in an LDAP URL (RFC 4516) that a server has sent. Undefined if it names none. */
export function dnOfUrl(url: string): string | undefined {
  const [, path] = /^ldap[si]?:\/\/[^/]*\/([^?]+)/i.exec(url) ?? [];
  return path === undefined ? undefined : percentDecode(path);
}
