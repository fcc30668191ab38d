import type { Entry } from "../../../ldap/entry.js";
import { everyItem, type FilterNode } from "../../../ldap/filter/filter-parser.js";
import { DescriptionSet } from "../../../ldap/schema/description-set.js";
import type { DirectorySchema, ExactFilter } from "../../../ldap/schema/directory-schema.js";
import type { AttributeType } from "../../../ldap/schema/schema.js";
import type { Work } from "../../../ldap/work.js";
import { invalid } from "../../../runtime/refusal.js";
import { Secrets } from "./secrets.js";

const MAX_SEEN_TYPES = 10_000;
const OID = /^\d/;

/** Which attributes the cached entries have, and which ones a caller may neither read nor test. */
export class FetchedAttributes {
  private named = new DescriptionSet();
  private readonly seenTypes = new Set<string>();
  private secrets: Secrets;
  private readonly hasAllUser: boolean;
  private readonly hasAllOperational: boolean;

  constructor(
    readonly requested: readonly string[],
    private schema: DirectorySchema,
  ) {
    this.hasAllUser = requested.includes("*");
    this.hasAllOperational = requested.includes("+");
    this.secrets = new Secrets(schema.loose);
    this.useSchema(schema);
  }

  useSchema(schema: DirectorySchema): void {
    this.schema = schema;
    this.secrets = new Secrets(schema.loose);
    this.named = new DescriptionSet();
    for (const name of this.requested) this.named.add(schema.loose.describe(name));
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

  /** Whether an entry that lacks this attribute here lacks it in the directory too. */
  has(name: string): boolean {
    const description = this.schema.loose.describe(name);
    if (this.named.covers(description)) return true;
    const { type } = description;
    return !this.secrets.include(type) && (this.seenTypes.has(type.name) || this.isUnderWildcard(type));
  }

  /** What to ask the directory for, if a caller wants more than the cached entries have. Otherwise undefined. */
  toFetchFor(wanted: readonly string[]): string[] | undefined {
    if (wanted.every((name) => this.satisfies(name))) return undefined;
    return [...new Set(wanted.filter((name) => !this.isWithheld(name)))].sort();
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
  hasAllIn(filter: FilterNode): Work<boolean> {
    return everyItem(filter, ({ attribute }) => attribute !== undefined && this.has(attribute));
  }

  /** Undefined if only the directory can evaluate it. */
  *compile(filter: FilterNode): Work<ExactFilter | undefined> {
    return (yield* this.hasAllIn(filter)) ? yield* this.schema.compile(filter) : undefined;
  }

  private satisfies(name: string): boolean {
    if (name === "*") return this.hasAllUser;
    if (name === "+") return this.hasAllOperational;
    return name === "1.1" || this.has(name) || this.isWithheld(name);
  }

  private isUnderWildcard({ known, usage }: AttributeType): boolean {
    // A type that the directory's own schema lacks can only be one that some entry's extensibleObject class lets in.
    if (!known && this.schema.isDeclared) return this.hasAllUser;
    if (!known || usage === "both") return this.hasAllUser && this.hasAllOperational;
    return usage === "user" ? this.hasAllUser : this.hasAllOperational;
  }
}
