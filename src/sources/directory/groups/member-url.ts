import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import type { Scope } from "../../../cache/search.js";
import { type FilterNode, parseFilter } from "../../../ldap/filter/filter-parser.js";
import type { Schema } from "../../../ldap/schema/schema.js";

/** The search by which a dynamic group selects its members. */
export interface MemberUrl {
  readonly text: string;
  readonly base: Dn;
  readonly scope: Scope;
  /** Undefined if we cannot repeat the search, so that any entry in the scope may be a member. */
  readonly filter: FilterNode | undefined;
}

/** Reads "ldap:///base?attributes?scope?filter" (RFC 4516). Undefined if the base is not a DN. */
export function parseMemberUrl(text: string, schema: Schema): MemberUrl | undefined {
  const [dn = "", , scope = "", filter = ""] = text.slice("ldap:///".length).split("?").map(decoded);
  const base = dnOrNone(dn, schema);
  return base && { text, base, scope: scopeOf(scope.toLowerCase()), filter: filterOrNone(filter) };
}

/** A subtree covers the scopes that servers add, such as slapd's "children". */
function scopeOf(name: string): Scope {
  if (name === "" || name === "base") return "base";
  return name === "one" ? "one_level" : "subtree";
}

function filterOrNone(text: string): FilterNode | undefined {
  try {
    return parseFilter(text);
  } catch {
    return undefined;
  }
}

/** Servers accept a "%" that begins no escape, on which `decodeURIComponent` would throw. */
function decoded(part: string): string {
  return part.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}
