import type { Entry } from "../entry.js";
import type { FilterNode } from "../filter/filter-parser.js";
import { runToCompletion, type Work } from "../work.js";
import { ClassHierarchy } from "./directory/class-hierarchy.js";
import { type DeclaredType, declaredTypes } from "./directory/declared-types.js";
import { Definitions } from "./directory/definitions.js";
import { DnIdentity } from "./directory/dn-identity.js";
import { compileExactFilter, type ExactFilter } from "./directory/exact-filter.js";
import { ItemRules } from "./directory/item-rules.js";
import { looseSchema } from "./directory/loose-schema.js";
import type { Schema } from "./schema.js";

export type { ExactFilter };

export const SUBSCHEMA_ATTRIBUTES: readonly string[] = ["attributeTypes", "objectClasses"];

/** What one directory says about its attribute types and object classes, and what follows from that for certain. */
export class DirectorySchema {
  /** Before the directory's own schema is read, or if it cannot be. */
  static undeclared(configured: Schema): DirectorySchema {
    const classes = new ClassHierarchy();
    return new DirectorySchema(runToCompletion(looseSchema([], classes.rule, configured)), [], classes, configured);
  }

  /** Definitions that cannot be read are left out, so that whatever depends on them goes to the directory. */
  static *read(subschema: Entry, configured: Schema): Work<DirectorySchema> {
    const classes = yield* ClassHierarchy.of(yield* Definitions.read(subschema, "objectClasses", "2.5.21.6"));
    const types = yield* declaredTypes(yield* Definitions.read(subschema, "attributeTypes", "2.5.21.5"), configured);
    const loose = yield* looseSchema(types, classes.rule, configured);
    yield;
    return new DirectorySchema(loose, types, classes, configured);
  }

  /** False if the directory has declared no attribute type. */
  readonly isDeclared: boolean;
  /** The canonical names of the user attributes whose values are DNs. */
  readonly referenceTypes: readonly string[];
  private readonly identity: DnIdentity;
  private readonly itemRules: ItemRules;

  private constructor(
    /** Equates at least the values that the directory equates. Only `compile` gives the directory's verdicts. */
    readonly loose: Schema,
    types: readonly DeclaredType[],
    private readonly classes: ClassHierarchy,
    configured: Schema,
  ) {
    const declared = new Map(types.map((type) => [type.name, type]));
    this.isDeclared = declared.size > 0;
    this.identity = new DnIdentity(declared, loose, configured);
    this.itemRules = new ItemRules(declared, loose, classes, this.identity);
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

  /** Whether the directory declares this object class and all its superclasses. */
  knowsClass(nameOrOid: string): boolean {
    return this.classes.has(nameOrOid);
  }

  /** Undefined if only the directory can evaluate it. */
  *compile(filter: FilterNode): Work<ExactFilter | undefined> {
    return this.isDeclared ? yield* compileExactFilter(filter, this.itemRules, this.loose) : undefined;
  }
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
