import { z } from "zod";
import { parseDn } from "../ldap/dn/dn-parser.js";
import { ConfigError } from "./config-error.js";
import { type ListenerUrl, parseListenerUrl } from "./listener-url.js";
import { section, textList, using } from "./value-shapes.js";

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

/** Active Directory also takes "app@example.com" and "EXAMPLE\app". */
function checkReader(name: string): string {
  if (/^[^=@\\]+[@\\][^=@\\]+$/.test(name) || parseDn(name).length > 0) return name;
  throw new ConfigError("is empty; an anonymous client is never a reader");
}
