import type { Dn } from "../../../cache/record.js";
import type { Scope } from "../../../cache/search.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { keyOrNone, ROOT_KEY } from "../../../ldap/dn/dn.js";
import type { FilterItem, FilterNode } from "../../../ldap/filter/filter-parser.js";
import { everyItem } from "../../../ldap/filter/filter-parser.js";
import { encodeFilter } from "../../../ldap/protocol/requests.js";
import type { DirectorySchema } from "../../../ldap/schema/directory-schema.js";
import { findRule } from "../../../ldap/schema/rule-names.js";
import type { AttributeType, Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";
import type { Work } from "../../../ldap/work.js";
import { MEMBER_ATTRIBUTES } from "../feeds/feed-entries.js";
import { linkTypesOf, MEMBER_OF_TYPES } from "../groups/memberships.js";
import type { Tag } from "./tags.js";
import { tags } from "./tags.js";

/** What could alter a search's result, apart from a change to one of its matches. */
export interface Dependencies {
  readonly base: DnKey;
  readonly scope: Scope;
  readonly tags: readonly Tag[];
  /** The attribute types that must be read from a changed entry to tell whether it could match. */
  readonly types: readonly string[];
  /** The filter as BER, one character for each byte. Undefined if a changed entry cannot be judged by it. */
  readonly filter: string | undefined;
  /** It can change through an event outside its scope, or through none, so `ttl` bounds it too. */
  readonly isIndirect: boolean;
  /** It can change when an entry outside its scope moves. */
  readonly isLinked: boolean;
  /** It can change in a way that no feed is expected to report. */
  readonly changesSilently: boolean;
  /** If it lists the groups that hold one entry: the `keyHashOf` that entry. */
  readonly memberHash?: number | undefined;
}

export interface WatchedSearch {
  readonly base: Dn;
  /** The directory has spelled the base, so its changes are reported under the same key. */
  readonly isBaseExact?: boolean;
  readonly scope: Scope;
  readonly filter: FilterNode;
  /** Set if the result holds these attributes itself, rather than referring to cached entries. */
  readonly attributes?: readonly string[] | undefined;
}

export const MEMBER_LIST_TYPES: readonly string[] = MEMBER_ATTRIBUTES.map((name) => name.toLowerCase());

/** Operational attributes that change only with their own entry. */
const STORED_OPERATIONAL = /^(?:entryuuid|nsuniqueid|(?:create|modify)timestamp|nsaccountlock|pwd(?!policy).*)$/;
/** So many entries share their values that any other attribute narrows a search better. */
const COMMON_TYPES = ["objectclass", "objectcategory"];
const IN_CHAIN_RULE = "1.2.840.113556.1.4.1941";
/** A larger filter is not worth the memory of its tags, so any change drops its result. */
const MAX_ITEMS = 1000;
const MAX_JUDGED_ITEMS = 50;

/** Works out a search's `Dependencies`. `countWith` says how many kept results have a tag. */
export function* dependenciesOf(
  search: WatchedSearch,
  schema: DirectorySchema,
  configured: Schema,
  countWith: (tag: Tag) => number,
): Work<Dependencies> {
  const finder = new DependencyFinder(schema, configured, countWith);
  const isSmall = yield* everyItem(search.filter, (item) => finder.addItem(item));
  for (const name of search.attributes ?? []) finder.addAttribute(name);
  const isKeyReliable = search.isBaseExact || schema.hasReliableKey(search.base.text);
  const [base, scope] = isKeyReliable ? [search.base.key, search.scope] : [ROOT_KEY, "subtree" as const];
  // The base is the root only while a GUID or a SID is resolved, which may name an entry that no feed covers.
  const changesSilently = finder.changesSilently || search.base.key === ROOT_KEY;
  const unjudged = { base, scope, types: [], filter: undefined, changesSilently };
  if (!isSmall || finder.tags.has(tags.anything) || (!isKeyReliable && search.scope === "base"))
    return { ...unjudged, tags: [tags.anything], isIndirect: true, isLinked: true };

  const common = { ...unjudged, isIndirect: finder.tags.has(tags.memberships), isLinked: finder.tags.size > 0 };
  if (scope === "base") return { ...common, tags: [...finder.tags, tags.entry(base)] };
  // The empty filter is sent as (objectClass=*).
  const types = finder.types.size > 0 ? [...finder.types] : ["objectclass"];
  const terms = finder.termsOf(search.filter)?.tags ?? [tags.scope(scope, base)];
  const canJudge =
    finder.itemCount <= MAX_JUDGED_ITEMS &&
    !hasEmptySet(search.filter) &&
    !types.some((type) => MEMBER_LIST_TYPES.includes(type));
  const filter = canJudge ? (yield* encodeFilter(search.filter)).toString("latin1") : undefined;
  return { ...common, tags: [...finder.tags, ...terms, ...types.map(tags.type)], types, filter };
}

/** An empty AND or OR is encoded as a test of objectClass, which may not be among the types that are read. */
function hasEmptySet(node: FilterNode): boolean {
  if (node.kind === "not") return hasEmptySet(node.filter);
  return "filters" in node && (node.filters.length === 0 || node.filters.some(hasEmptySet));
}

class DependencyFinder {
  readonly tags = new Set<Tag>();
  readonly types = new Set<string>();
  itemCount = 0;
  changesSilently = false;

  constructor(
    private readonly schema: DirectorySchema,
    private readonly configured: Schema,
    private readonly countWith: (tag: Tag) => number,
  ) {}

  /** False once there are too many. */
  addItem(item: FilterItem): boolean {
    const { type } = this.schema.loose.describe(item.attribute ?? "");
    const rule = item.kind === "extensible" ? item.rule : undefined;
    const target =
      item.kind === "equal" && type.rule.syntax === "dn" ? this.targetOf(item.value.toString()) : undefined;
    this.types.add(type.name);
    this.changesSilently ||= this.schema.originOf(type.name) !== undefined;
    if (MEMBER_OF_TYPES.includes(type.name) || (rule === IN_CHAIN_RULE && type.name === "member")) {
      this.tags.add(tags.memberships);
      // The account may not be shown who the members are.
      if (target !== undefined) this.tags.add(tags.entry(target));
    } else if (this.isComputed(type) || (rule !== undefined && findRule(rule) === undefined)) {
      this.tags.add(tags.anything);
    } else if (this.isLink(type)) {
      // A supertype of member would have a changed group read whole.
      this.tags.add(
        target === undefined || type.name === "distinguishedname" ? tags.anything : tags.referenceTo(target),
      );
    }
    return ++this.itemCount <= MAX_ITEMS;
  }

  /** The server rewrites references with no event, and only the entry cache is searched for them. */
  addAttribute(name: string): void {
    const { type } = this.schema.loose.describe(name);
    if (MEMBER_OF_TYPES.includes(type.name)) this.tags.add(tags.memberships);
    else if (name === "*" || name === "+" || this.isComputed(type) || this.isLink(type)) this.tags.add(tags.anything);
  }

  /** Values of which every match has at least one. Undefined if there are none. A lower cost means rarer values. */
  termsOf(node: FilterNode): { readonly tags: Tag[]; readonly cost: number } | undefined {
    const { loose } = this.schema;
    if (node.kind === "equal") {
      const { name, rule } = loose.describe(node.attribute).type;
      // Members are not read from a changed group. Its event names them, and `referenceTo` already stands for each.
      if (MEMBER_LIST_TYPES.includes(name)) return { tags: [], cost: 1 };
      const form = rule.normalize(node.value, loose);
      if (form === undefined) return undefined;
      const tag = tags.term(name, form);
      // A value that many searches share, such as one in `users.filter`, would have them all dropped by one change.
      return { tags: [tag], cost: (COMMON_TYPES.includes(name) ? MAX_ITEMS : 1) + this.countWith(tag) };
    }
    if (node.kind !== "and" && node.kind !== "or") return undefined;
    const parts = node.filters.flatMap((part) => this.termsOf(part) ?? []);
    if (node.kind === "and") return parts.sort((a, b) => a.cost - b.cost)[0];
    const cost = parts.reduce((sum, part) => sum + part.cost, 0);
    return parts.length === node.filters.length ? { tags: parts.flatMap((part) => part.tags), cost } : undefined;
  }

  private targetOf(value: string): DnKey | undefined {
    const dn = value.replace(OPTIONAL_UID, "");
    return this.schema.hasReliableKey(dn) ? keyOrNone(dn, this.configured) : undefined;
  }

  private isLink({ name }: AttributeType): boolean {
    const linkTypes = linkTypesOf(this.schema);
    return this.schema.loose
      .withSubtypes(name)
      .some((each) => MEMBER_LIST_TYPES.includes(each) || linkTypes.includes(each));
  }

  private isComputed({ name, usage }: AttributeType): boolean {
    return this.schema.originOf(name) !== undefined || (usage === "operational" && !STORED_OPERATIONAL.test(name));
  }
}
