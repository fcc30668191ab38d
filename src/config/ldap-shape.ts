import { z } from "zod";
import { parseDn } from "../ldap/dn/dn-parser.js";
import { socketPathOf } from "../ldap/protocol/server-url.js";
import type { Address } from "./address.js";
import { formatAddress, parseTcpAddress } from "./address.js";
import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";
import { parseSocketUrl } from "./upstream-shape.js";
import { section, textList, using } from "./value-shapes.js";

export interface ListenerUrl {
  readonly address: Address;
  /** TLS starts at once. */
  readonly isSecure: boolean;
}

/** The `ldap` section. */
export interface LdapSettings {
  /** Empty: the listener is off. */
  readonly listen: readonly ListenerUrl[];
  /** The names with which readers bind. */
  readonly readers: readonly string[];
}

export const ldapShape: z.ZodType<LdapSettings> = section({
  listen: textList.transform(using((urls) => urls.map(parseListenerUrl))).nullish(),
  readers: textList.pipe(z.array(z.string().transform(using(checkReader)))).nullish(),
}).transform((keys) => ({ listen: keys.listen ?? [], readers: keys.readers ?? [] }));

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

/** Active Directory also takes "app@example.com" and "EXAMPLE\app". */
function checkReader(name: string): string {
  if (/^[^=@\\]+[@\\][^=@\\]+$/.test(name) || parseDn(name).length > 0) return name;
  throw new ConfigError("is empty; an anonymous client is never a reader");
}
