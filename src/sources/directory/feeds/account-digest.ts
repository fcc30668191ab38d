import { createHash } from "node:crypto";
import type { Dn } from "../../../cache/record.js";
import type { Entry } from "../../../ldap/entry.js";
import { isTransient } from "../../../ldap/protocol/results.js";
import { ResultRefusal } from "../client/failures.js";
import type { FeedConnection } from "./feed-connection.js";

/**
 * Access rules may test any user attribute of the account, its groups and its roles. On Active Directory, tokenGroups
 * has its primary group and those that it is in through others.
 */
const ATTRIBUTES = ["*", "memberOf", "isMemberOf", "nsRole", "nsRoleDN", "tokenGroups"];

/** What a login or a new password changes, in lower case. Some servers count these as user attributes. */
const IGNORED = new Set(
  `authtimestamp pwdlastsuccess lastlogintime lastloginhistory lastlogon lastlogoff lastlogontimestamp logoncount
  badpwdcount badpasswordtime whenchanged usnchanged dscorepropagationdata pwdlastset logintime
  krblastsuccessfulauth krblastfailedauth krbloginfailedcount krblastpwdchange krbpasswordexpiration krbextradata
  krbprincipalkey userpassword shadowlastchange sambantpassword sambapwdlastset sambalogontime sambalogofftime
  sambabadpasswordcount sambabadpasswordtime`.split(/\s+/),
);

/** A value that changes when the account's own entry does so in a way that can alter its rights. */
export async function readAccountDigest(connection: FeedConnection, account: Dn | undefined): Promise<string> {
  try {
    return accountDigestOf(account && (await connection.read(account.text, ATTRIBUTES)));
  } catch (error) {
    if (error instanceof ResultRefusal && !isTransient(error.result)) return accountDigestOf(undefined);
    throw error;
  }
}

/** The order of attributes and of values does not count. */
export function accountDigestOf(entry: Entry | undefined): string {
  const lines = (entry?.attributes ?? []).flatMap(({ name, values, binaryValues }) => {
    const type = name.toLowerCase();
    const texts = IGNORED.has(type) ? [] : [...values, ...binaryValues.map((value) => value.toString("base64"))];
    return texts.map((text) => `${type}:${text}`);
  });
  return createHash("sha256").update(JSON.stringify(lines.sort())).digest("base64");
}
