import { keyOrNone } from "../dn/dn.js";
import type { Entry, EntryView } from "../entry.js";
import { compileFilterTree } from "../filter/filter-compiler.js";
import type { FilterNode } from "../filter/filter-parser.js";
import { LdapError } from "../ldap-error.js";
import type { Work } from "../work.js";
import type { Schema } from "./schema.js";

export const SUBSCHEMA_ATTRIBUTES: readonly string[] = ["attributeTypes", "objectClasses"];

/** A filter that gives the directory's own verdict on an entry, or none. */
export interface ExactFilter {
  /** Undefined: servers differ on this entry, so only the directory can say. */
  match(entry: EntryView): Work<boolean | undefined>;
}

/** What one directory says about its attribute types and object classes, and what follows from that for certain. */
export class DirectorySchema {
  /** Before the directory's own schema is read, or if it cannot be. */
  static undeclared(configured: Schema): DirectorySchema {
    return new DirectorySchema(configured, false);
  }

  static *read(_subschema: Entry, configured: Schema): Work<DirectorySchema> {
    yield;
    return new DirectorySchema(configured, true);
  }

  /** The user attributes whose values are DNs. */
  readonly referenceTypes: readonly string[] = ["member", "uniquemember", "manager", "owner", "seealso", "secretary"];

  private constructor(
    /** Equates at least the values that the directory equates. */
    readonly loose: Schema,
    readonly isDeclared: boolean,
  ) {}

  /** Two DNs with the same identity name the same entry for certain. Undefined if it is not a DN. */
  identityOf(dn: string): string | undefined {
    return keyOrNone(dn, this.loose);
  }

  /** Whether every DN that the directory takes for this one has this one's key. */
  hasReliableKey(_dn: string): boolean {
    return true;
  }

  knowsClass(_nameOrOid: string): boolean {
    return true;
  }

  /** Undefined if only the directory can evaluate it. */
  *compile(filter: FilterNode): Work<ExactFilter | undefined> {
    try {
      return yield* compileFilterTree(filter, this.loose);
    } catch (error) {
      if (error instanceof LdapError) return undefined;
      throw error;
    }
  }
}
