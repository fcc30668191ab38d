import type { Entry } from "../../../ldap/entry.js";
import { everyItem, type FilterNode } from "../../../ldap/filter/filter-parser.js";
import { DescriptionSet } from "../../../ldap/schema/description-set.js";
import { BASE_SEARCH_ONLY } from "../../../ldap/schema/directory/active-directory/schema-objects.js";
import type { DirectorySchema, ExactFilter } from "../../../ldap/schema/directory-schema.js";
import type { AttributeType } from "../../../ldap/schema/schema.js";
import type { Work } from "../../../ldap/work.js";
import { invalid } from "../../../runtime/refusal.js";
import { isRanged } from "../client/ranged-values.js";
import { Secrets } from "./secrets.js";

const MAX_SEEN_TYPES = 10_000;
const OID = /^\d/;

/** Which attributes the cached entries have, and which ones a caller may neither read nor test. */
export class FetchedAttributes {
  /** What to ask for when an entry is fetched for the cache. */
  stored: readonly string[] = [];
  /** Set if `attributes` names some that cannot be cached: what to ask for when a call names none. */
  private wholeEntry: readonly string[] | undefined;
  private named = new DescriptionSet();
  private readonly seenTypes = new Set<string>();
  private secrets: Secrets;
  private readonly hasAllUser: boolean;
  private hasAllOperational = false;

  constructor(
    readonly requested: readonly string[],
    private schema: DirectorySchema,
  ) {
    this.hasAllUser = requested.includes("*");
    this.secrets = new Secrets(schema.loose);
    this.useSchema(schema);
  }

  useSchema(schema: DirectorySchema): void {
    this.schema = schema;
    this.secrets = new Secrets(schema.loose);
    this.named = new DescriptionSet();
    for (const name of this.requested) this.named.add(schema.loose.describe(name));
    const stored = this.requested.filter((name) => !this.isMadeOnRequest(name));
    this.stored = stored.length > 0 || this.requested.length === 0 ? stored : ["1.1"];
    this.wholeEntry = stored.length < this.requested.length ? this.requested : undefined;
    this.hasAllOperational = stored.includes("+");
    this.seenTypes.clear();
  }

  /** For an entry that was fetched with the configured attributes. It notes which ones the wildcards bring. */
  admit(sent: Entry): Entry {
    const entry = this.withoutSecrets(sent);
    for (const { name } of entry.attributes) {
      const description = this.schema.loose.describe(name);
      if (this.seenTypes.size < MAX_SEEN_TYPES && !this.named.covers(description))
        this.seenTypes.add(description.type.name);
    }
    return entry;
  }

  withoutSecrets({ dn, attributes }: Entry): Entry {
    return { dn, attributes: attributes.filter(({ name }) => !this.isWithheld(name)) };
  }

  /** A secret that `attributes` does not name. */
  isWithheld(name: string): boolean {
    const description = this.schema.loose.describe(name);
    return this.secrets.include(description.type) && !this.named.covers(description);
  }

  /** Whether the cached entries have this attribute as the directory has it, and are told when it changes. */
  has(name: string): boolean {
    const { schema } = this;
    if (this.isMadeOnRequest(name) || schema.originOf(name) === "unreplicated" || !schema.isPlainSpelling(name))
      return false;
    const description = schema.loose.describe(name);
    if (this.named.covers(description)) return true;
    const { type } = description;
    return !this.secrets.include(type) && (this.seenTypes.has(type.name) || this.isUnderWildcard(type));
  }

  /** What to ask the directory for, if a caller wants more than the cached entries have. Otherwise undefined. */
  toFetchFor(wanted: readonly string[], isBaseSearch = true): readonly string[] | undefined {
    if (wanted.length === 0) return isBaseSearch ? this.wholeEntry : this.wholeEntryInSearches();
    if (wanted.every((name) => this.satisfies(name))) return undefined;
    return [...new Set(wanted.filter((name) => !this.isWithheld(name)))].sort();
  }

  /** Like `toFetchFor`, for a request that goes to the directory in any case. */
  toAskFor(wanted: readonly string[]): readonly string[] {
    const allowed = wanted.length === 0 ? this.requested : wanted.filter((name) => !this.isWithheld(name));
    return allowed.length > 0 ? allowed : ["1.1"];
  }

  /** Refuses a filter with which a caller could guess at a secret. */
  *checkFilter(filter: FilterNode): Work<void> {
    yield* everyItem(filter, ({ attribute }) => {
      if (attribute === undefined)
        throw invalid("filter", "an extensible match must name its attribute, or it would test passwords too");
      const { type } = this.schema.loose.describe(attribute);
      if (
        this.isWithheld(attribute) ||
        this.schema.loose
          .withSubtypes(type.name)
          .slice(1)
          .some((name) => this.isWithheld(name))
      )
        throw invalid("filter", `${attribute} can hold secrets, and is not named in upstream.attributes`);
      if (!type.known && OID.test(attribute))
        throw invalid("filter", `the directory's schema lacks the OID ${attribute}; use the attribute's name`);
      return true;
    });
  }

  /** Whether the cached entries have every attribute that the filter reads. */
  private hasAllIn(filter: FilterNode): Work<boolean> {
    // A back link can change through an entry in another naming context, which no feed reports.
    const isFollowed = (attribute: string): boolean => this.has(attribute) && !this.schema.originOf(attribute);
    return everyItem(filter, ({ attribute }) => attribute !== undefined && isFollowed(attribute));
  }

  /** Undefined if only the directory can evaluate it. */
  *compile(filter: FilterNode): Work<ExactFilter | undefined> {
    return (yield* this.hasAllIn(filter)) ? yield* this.schema.compile(filter) : undefined;
  }

  /** Such values depend on other entries, on the time or on the request, so no cached entry holds them. */
  private isMadeOnRequest(name: string): boolean {
    if (name === "+") return this.schema.isActiveDirectory;
    return isRanged(name) || this.schema.originOf(name) === "constructed";
  }

  private wholeEntryInSearches(): readonly string[] | undefined {
    const possible = this.wholeEntry?.filter((name) => !BASE_SEARCH_ONLY.has(name.toLowerCase()));
    return possible?.some((name) => this.isMadeOnRequest(name)) ? possible : undefined;
  }

  private satisfies(name: string): boolean {
    if (name === "*") return this.hasAllUser;
    if (name === "+") return this.hasAllOperational;
    return name === "1.1" || this.has(name) || this.isWithheld(name);
  }

  private isUnderWildcard({ name, known, usage }: AttributeType): boolean {
    // Without its schema, any other attribute of Active Directory could be a constructed one.
    if (this.schema.isActiveDirectory && !this.schema.isDeclared) return this.hasAllUser && name === "memberof";
    // A type that the directory's own schema lacks can only be one that some entry's extensibleObject class lets in.
    if (!known && this.schema.isDeclared) return this.hasAllUser;
    if (!known || usage === "both") return this.hasAllUser && this.hasAllOperational;
    return usage === "user" ? this.hasAllUser : this.hasAllOperational;
  }
}
