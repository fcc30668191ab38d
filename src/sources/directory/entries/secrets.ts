import type { AttributeType, Schema } from "../../../ldap/schema/schema.js";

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

/** Tells the attribute types that hold secrets from the others. */
export class Secrets {
  /** The types that are known as secrets by one of their other names. */
  private readonly aliased = new Set<string>();

  constructor({ types }: Schema) {
    for (const [name, type] of types) if (isSecretName(name, type)) this.aliased.add(type.name);
  }

  /** Whether the type, or one that it derives from, holds secrets. */
  include(type: AttributeType): boolean {
    if (this.aliased.has(type.name) || isSecretName(type.name, type)) return true;
    return type.supertype !== undefined && this.include(type.supertype);
  }
}

function isSecretName(name: string, { rule }: AttributeType): boolean {
  // A flag, a number or a reference is no secret, whatever its name ends in.
  const mayHoldSecret = rule.syntax === "string" || rule.syntax === "octets";
  return NAMES.has(name) || (mayHoldSecret && ENDINGS.test(name));
}
