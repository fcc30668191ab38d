import type { Entry } from "../entry.js";
import type { FilterNode } from "../filter/filter-parser.js";
import { runToCompletion, type Work } from "../work.js";
import { ActiveDirectoryItemRules } from "./directory/active-directory/item-rules.js";
import { activeDirectoryLooseRules } from "./directory/active-directory/loose-rules.js";
import { type ValueOrigin, WELL_KNOWN_CONSTRUCTED } from "./directory/active-directory/schema-objects.js";
import { ClassHierarchy } from "./directory/class-hierarchy.js";
import { type DeclaredType, declaredTypes } from "./directory/declared-types.js";
import { Definitions } from "./directory/definitions.js";
import { type Dialect, UNKNOWN_DIALECT } from "./directory/dialect.js";
import { DnIdentity } from "./directory/dn-identity.js";
import { compileExactFilter, type ExactFilter, type FilterRules } from "./directory/exact-filter.js";
import { ItemRules } from "./directory/item-rules.js";
import { type LooseRules, looseSchema, STANDARD_LOOSE_RULES } from "./directory/loose-schema.js";
import type { Schema } from "./schema.js";

export type { ExactFilter };

export const SUBSCHEMA_ATTRIBUTES: readonly string[] = ["attributeTypes", "objectClasses"];

/** What one directory says about its attribute types and object classes, and what follows from that for certain. */
export class DirectorySchema {
  /** Before the directory's own schema is read, or if it cannot be. */
  static undeclared(configured: Schema, dialect: Dialect = UNKNOWN_DIALECT): DirectorySchema {
    const classes = new ClassHierarchy();
    const loose = runToCompletion(looseSchema([], classes.rule, configured, looseRulesOf(dialect)));
    return new DirectorySchema(loose, [], classes, configured, dialect);
  }

  /** Definitions that cannot be read are left out, so that whatever depends on them goes to the directory. */
  static *read(subschema: Entry, configured: Schema, dialect: Dialect = UNKNOWN_DIALECT): Work<DirectorySchema> {
    // The subschema entry alone would pass constructed attributes off as stored ones.
    if (dialect.server === "active_directory" && !dialect.objects.isReadable)
      return DirectorySchema.undeclared(configured, dialect);
    const classes = yield* ClassHierarchy.of(yield* Definitions.read(subschema, "objectClasses", "2.5.21.6"));
    const definitions = yield* Definitions.read(subschema, "attributeTypes", "2.5.21.5");
    const types = yield* declaredTypes(definitions, configured, dialect);
    const loose = yield* looseSchema(types, classes.rule, configured, looseRulesOf(dialect));
    yield;
    return new DirectorySchema(loose, types, classes, configured, dialect);
  }

  readonly isActiveDirectory: boolean;
  /** False if the directory has declared no attribute type. */
  readonly isDeclared: boolean;
  /** The canonical names of the user attributes whose values are DNs. */
  readonly referenceTypes: readonly string[];
  private readonly identity: DnIdentity;
  private readonly itemRules: FilterRules;
  private readonly declared: ReadonlyMap<string, DeclaredType>;

  private constructor(
    /** Equates at least the values that the directory equates. Only `compile` gives the directory's verdicts. */
    readonly loose: Schema,
    types: readonly DeclaredType[],
    private readonly classes: ClassHierarchy,
    configured: Schema,
    dialect: Dialect,
  ) {
    const declared = new Map(types.map((type) => [type.name, type]));
    this.isDeclared = declared.size > 0;
    this.declared = declared;
    this.isActiveDirectory = dialect.server === "active_directory";
    this.identity = new DnIdentity(declared, loose, configured, this.isActiveDirectory);
    this.itemRules =
      dialect.server === "active_directory"
        ? new ActiveDirectoryItemRules(declared, loose, classes, this.identity, dialect.objects)
        : new ItemRules(declared, loose, classes, this.identity);
    this.referenceTypes = this.isDeclared ? declaredReferences(types) : builtInReferences(configured);
  }

  /** Two DNs with the same identity name the same entry for certain. Undefined if it is not a DN. */
  identityOf(dn: string): string | undefined {
    return this.identity.of(dn);
  }

  /**
   * Whether every DN that the directory takes for this one has this one's key, apart from those for which this is false.
   * The exception is needed because slapd takes "İ" for "i", so that otherwise no DN with an "i" would qualify.
   */
  hasReliableKey(dn: string): boolean {
    return this.identity.hasReliableKey(dn);
  }

  /** Undefined for an ordinary attribute. */
  originOf(attribute: string): ValueOrigin | undefined {
    const { name } = this.loose.describe(attribute).type;
    if (this.isDeclared) return this.declared.get(name)?.origin;
    return WELL_KNOWN_CONSTRUCTED.has(name) ? "constructed" : undefined;
  }

  /** Whether it is sure that the directory takes this description for what the built-in table does. */
  isPlainSpelling(attribute: string): boolean {
    const { type, options } = this.loose.describe(attribute);
    if (!this.isActiveDirectory) return true;
    const declared = this.declared.get(type.name);
    return options.length === 0 && (declared === undefined || declared.spellings[0] === attribute.toLowerCase());
  }

  /** Whether the directory takes the attribute for present even in an entry of which the account can read nothing. */
  isAlwaysPresent(attribute: string): boolean {
    return this.itemRules.alwaysPresent.has(this.loose.describe(attribute).type.name);
  }

  /** Whether the directory declares this object class and all its superclasses. */
  knowsClass(nameOrOid: string): boolean {
    return this.classes.has(nameOrOid);
  }

  /** Undefined if only the directory can evaluate it. */
  *compile(filter: FilterNode): Work<ExactFilter | undefined> {
    return this.isDeclared ? yield* compileExactFilter(filter, this.itemRules, this.loose) : undefined;
  }
}

function looseRulesOf(dialect: Dialect): LooseRules {
  return dialect.server === "active_directory" ? activeDirectoryLooseRules(dialect.objects) : STANDARD_LOOSE_RULES;
}

function declaredReferences(types: readonly DeclaredType[]): string[] {
  return types
    .filter(({ isOperational, rules }) => !isOperational && rules?.syntax?.rules[0]?.syntax === "dn")
    .map(({ name }) => name);
}

function builtInReferences({ types }: Schema): string[] {
  return [...new Set(types.values())]
    .filter(({ usage, rule }) => usage === "user" && rule.syntax === "dn")
    .map(({ name }) => name);
}
