// Active Directory's subschema entry leaves out much that its attributeSchema and classSchema objects say.
import { type FilterNode, parseFilter } from "../../../filter/filter-parser.js";

/**
 * How an attribute gets its values, where that is not by a change to its entry.
 *
 * - "constructed": the server works them out when a request names the attribute.
 * - "unreplicated": each server keeps its own, and DirSync does not report them.
 * - "back_link": they mirror a link in another entry, which may lie in another naming context.
 */
export type ValueOrigin = "constructed" | "unreplicated" | "back_link";

/** Bits of systemFlags. */
const [NOT_REPLICATED, CONSTRUCTED, OPERATIONAL] = [1, 4, 8];

/** The search that finds the objects, directly below the schema's naming context. */
export const SCHEMA_OBJECT_FILTER: FilterNode = parseFilter(
  `(|(objectClass=classSchema)(systemFlags:1.2.840.113556.1.4.804:=${NOT_REPLICATED | CONSTRUCTED | OPERATIONAL}))`,
);
export const SCHEMA_OBJECT_ATTRIBUTES: readonly string[] = [
  "lDAPDisplayName",
  "defaultObjectCategory",
  "systemFlags",
  "linkID",
];

const namesIn = (list: string): ReadonlySet<string> => new Set(list.toLowerCase().split(/\s+/));

/** The server refuses a search of more than one entry that asks for these. */
export const BASE_SEARCH_ONLY: ReadonlySet<string> = namesIn(
  `tokenGroups tokenGroupsGlobalAndUniversal tokenGroupsNoGCAcceptable msds-tokenGroupNames
  msds-tokenGroupNamesGlobalAndUniversal msds-tokenGroupNamesNoGCAcceptable msds-memberTransitive
  msds-memberOfTransitive`,
);

/** For the time before the schema is read. No other kind of directory has these names. */
export const WELL_KNOWN_CONSTRUCTED: ReadonlySet<string> = namesIn(
  `${[...BASE_SEARCH_ONLY].join(" ")} aNR canonicalName primaryGroupToken parentGUID allowedAttributes
  allowedAttributesEffective allowedChildClasses allowedChildClassesEffective sDRightsEffective msDS-PrincipalName
  msDS-User-Account-Control-Computed msDS-UserPasswordExpiryTimeComputed msDS-ResultantPSO msDS-KeyVersionNumber
  msDS-ManagedPassword msDS-parentdistname`,
);

/** The server takes these for present in every entry, even where the account may not read them. */
export const ALWAYS_PRESENT: ReadonlySet<string> = namesIn("objectClass distinguishedName name objectGUID");

/** These are marked as not replicated, but they never change without an event. */
const FOLLOWED = namesIn("objectGUID distinguishedName memberOf");

export interface SchemaObject {
  readonly attributes: readonly { readonly name: string; readonly values: readonly string[] }[];
}

/** What the schema objects say. All names are in lower case. */
export class SchemaObjects {
  /** From a class to the DN for which it stands in (objectCategory=class). */
  readonly categories: Map<string, string> = new Map();
  readonly origins: Map<string, ValueOrigin> = new Map();
  /** The attributes that "*" does not bring. */
  readonly operational: Set<string> = new Set();

  /** False if the account may not read the objects, since every schema has some of each kind. */
  get isReadable(): boolean {
    return this.categories.size > 0 && this.origins.size > 0;
  }

  /** Equal for equal schemas, apart from their order. */
  get lines(): string[] {
    return [...this.categories, ...this.origins, ...this.operational].map(String);
  }

  add({ attributes }: SchemaObject): void {
    const [given, category, systemFlags, linkId] = SCHEMA_OBJECT_ATTRIBUTES.map(
      (wanted) => attributes.find(({ name }) => name.toLowerCase() === wanted.toLowerCase())?.values[0],
    );
    const name = given?.toLowerCase();
    if (name === undefined) return;
    if (category !== undefined) return void this.categories.set(name, category);
    const flags = Number(systemFlags ?? 0);
    if (flags & (CONSTRUCTED | OPERATIONAL)) this.operational.add(name);
    if (flags & CONSTRUCTED) this.origins.set(name, "constructed");
    else if (flags & NOT_REPLICATED && !FOLLOWED.has(name))
      this.origins.set(name, linkId === undefined ? "unreplicated" : "back_link");
  }
}
