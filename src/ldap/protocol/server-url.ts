// The parts of a URL in `upstream.urls`, which the configuration has checked and normalized.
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
