import { socketPathOf } from "../ldap/protocol/server-url.js";
import { type Address, formatAddress, parseTcpAddress } from "./address.js";
import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";
import { parseSocketUrl } from "./socket-url.js";

export interface ListenerUrl {
  readonly address: Address;
  /** TLS starts at once. */
  readonly isSecure: boolean;
}

export function parseListenerUrl(url: string): ListenerUrl {
  if (/^ldapi:/i.test(url)) return { address: { path: socketPathOf(parseSocketUrl(url)) ?? "" }, isSecure: false };
  const [, s, authority] = /^ldap(s?):\/\/([^/?#@]+)\/?$/i.exec(url) ?? [];
  if (authority === undefined)
    throw new ConfigError(`${quote(url)} is not of the form ldap://HOST[:PORT], ldaps://HOST[:PORT] or ldapi://PATH`);
  const isSecure = s !== "";
  return {
    address: parseTcpAddress(/:[^\]]*$/.test(authority) ? authority : `${authority}:${isSecure ? 636 : 389}`),
    isSecure,
  };
}

export function formatLdapUrl({ address, isSecure }: ListenerUrl): string {
  if ("path" in address) return `ldapi://${encodeURIComponent(address.path)}`;
  return `${isSecure ? "ldaps" : "ldap"}://${formatAddress(address)}`;
}
