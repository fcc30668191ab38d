import type { AttributeType } from "../../../ldap/schema/schema.js";

/** Rises whenever more attributes count as secrets, so that entries which were stored before are cleaned. */
export const SECRETS_VERSION = 2;

/** Passwords, their hashes and histories, keys and recovery data, in lower case. */
const NAMES = new Set(
  `userpassword authpassword unhashed#user#password olcrootpw nsds5replicacredentials nsmultiplexorcredentials
  nssymmetrickey unicodepwd dbcspwd supplementalcredentials ms-mcs-admpwd msfve-keypackage mstpm-ownerinformation
  mstpm-ownerinformationtemp mspkiaccountcredentials mspkidpapimasterkeys mspki-credentialroamingtokens mskds-rootkeydata
  msds-keycredentiallink currentvalue priorvalue trustauthincoming trustauthoutgoing initialauthincoming
  initialauthoutgoing peklist krbprincipalkey krbmkey krb5key ipanthash ipanttrustauthincoming ipanttrustauthoutgoing
  ipatokenotpkey userpkcs12 oathenckey oathtokenpin`.split(/\s+/),
);

/** These catch the many attributes of vendors and sites, such as msFVE-RecoveryPassword and sambaNTPassword. */
const ENDINGS =
  /(?:passw(?:or)?d|passphrase|(?:password|pwd)(?:history|hash)|secret|(?:private|recovery|secret|master|api)-?key)$/;

/** Whether the type, or one that it derives from, holds secrets. */
export function isSecret(type: AttributeType): boolean {
  // A flag, a number or a reference is no secret, whatever its name ends in.
  const mayHoldSecret = type.rule.syntax === "string" || type.rule.syntax === "octets";
  if (NAMES.has(type.name) || (mayHoldSecret && ENDINGS.test(type.name))) return true;
  return type.supertype !== undefined && isSecret(type.supertype);
}
