import type { Entry } from "../../../ldap/entry.js";
import type { Filter } from "../../../ldap/filter/filter.js";
import { compileFilterTree } from "../../../ldap/filter/filter-compiler.js";
import { everyItem, type FilterNode } from "../../../ldap/filter/filter-parser.js";
import { LdapError } from "../../../ldap/ldap-error.js";
import { DescriptionSet } from "../../../ldap/schema/description-set.js";
import type { AttributeType, Schema } from "../../../ldap/schema/schema.js";
import type { Work } from "../../../ldap/work.js";

/** Passwords, their hashes and histories, and keys derived from them, in lower case. */
const SECRETS = new Set(
  `userpassword authpassword pwdhistory passwordhistory unhashed#user#password olcrootpw nsds5replicacredentials
  unicodepwd unixuserpassword dbcspwd ntpwdhistory lmpwdhistory supplementalcredentials mssfu30password
  ms-mcs-admpwd mslaps-password mslaps-encryptedpassword mslaps-encryptedpasswordhistory msds-managedpassword
  krbprincipalkey krbpwdhistory krbmkey krb5key ipanthash ipatokenotpkey oathsecret userpkcs12
  sambantpassword sambalmpassword sambapasswordhistory sambacleartextpassword sambapreviouscleartextpassword
  ntpassword lmpassword`.split(/\s+/),
);

const MAX_SEEN_TYPES = 10_000;

/** Which attributes the cached entries have, and so which filters can be answered from them. */
export class FetchedAttributes {
  private readonly named = new DescriptionSet();
  private readonly seenTypes = new Set<string>();
  private readonly hasAllUser: boolean;
  private readonly hasAllOperational: boolean;

  constructor(
    readonly requested: readonly string[],
    private readonly schema: Schema,
  ) {
    this.hasAllUser = requested.includes("*");
    this.hasAllOperational = requested.includes("+");
    for (const name of requested) this.named.add(schema.describe(name));
  }

  /** The entry without the secrets that were not asked for by name. */
  admit({ dn, attributes }: Entry): Entry {
    const kept = attributes.filter(({ name }) => {
      const description = this.schema.describe(name);
      if (this.named.covers(description)) return true;
      if (SECRETS.has(description.type.name)) return false;
      if (this.seenTypes.size < MAX_SEEN_TYPES) this.seenTypes.add(description.type.name);
      return true;
    });
    return { dn, attributes: kept };
  }

  /** Whether an entry that lacks this attribute here lacks it in the directory too. */
  has(name: string): boolean {
    const description = this.schema.describe(name);
    if (this.named.covers(description)) return true;
    const { type } = description;
    return !SECRETS.has(type.name) && (this.seenTypes.has(type.name) || this.isUnderWildcard(type));
  }

  /** Approximate matches are each server's own, and a match without an attribute reads even those we lack. */
  canEvaluate(filter: FilterNode): Work<boolean> {
    return everyItem(
      filter,
      ({ kind, attribute }) => kind !== "approximate" && attribute !== undefined && this.has(attribute),
    );
  }

  /** Undefined if only the directory can evaluate it, as with a matching rule that we lack. */
  *compile(filter: FilterNode): Work<Filter | undefined> {
    try {
      return (yield* this.canEvaluate(filter)) ? yield* compileFilterTree(filter, this.schema) : undefined;
    } catch (error) {
      if (error instanceof LdapError) return undefined;
      throw error;
    }
  }

  /** A type that we do not know may be of either usage, and servers disagree on some that we do. */
  private isUnderWildcard({ known, usage }: AttributeType): boolean {
    if (!known || usage === "both") return this.hasAllUser && this.hasAllOperational;
    return usage === "user" ? this.hasAllUser : this.hasAllOperational;
  }
}
