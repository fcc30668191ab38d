import type { EntryView } from "../../entry.js";
import { compileFilterTree, type Semantics } from "../../filter/filter-compiler.js";
import { EVERY_ENTRY, type FilterItem, type FilterNode } from "../../filter/filter-parser.js";
import type { ValueQuery } from "../../filter/value-scan.js";
import { type Work, YieldCounter } from "../../work.js";
import type { Schema } from "../schema.js";
import type { DeclaredType } from "./declared-types.js";
import type { RuleBounds } from "./text-rules.js";

/** A filter that gives the directory's own verdict on an entry, or none. */
export interface ExactFilter {
  /** The canonical names of the types that it tests. */
  readonly attributes: readonly string[];
  /** Undefined: servers differ on this entry, so only the directory can say. */
  match(entry: EntryView): Work<boolean | undefined>;
}

export type ValueItem = Exclude<FilterItem, { kind: "present" }>;

/** What one family of servers agrees on. */
export interface FilterRules {
  /** Whether one of them gets the shapes wrong that `collectItems` describes. */
  readonly mayMisjudgeOr: boolean;
  /** The types that they take for present in every entry, even one that came without them. */
  readonly alwaysPresent: ReadonlySet<string>;
  /** Undefined unless the directory declares it under this spelling. An attribute with options is never found. */
  typeOf(attribute: string | undefined): DeclaredType | undefined;
  /** Undefined if the item may be Undefined for some server, or if servers may differ on it for any entry. */
  boundsFor(item: ValueItem, type: DeclaredType, isNegated: boolean): RuleBounds | undefined;
}

/** What encloses a part of a filter, at any distance. */
type Enclosure = "noOr" | "or" | "notWithinOr";

/**
 * Compiles the filter twice: once to match every entry that some server may return, and once to match only those that
 * all servers return. Where the two agree, that is the directory's verdict, whichever server it is.
 */
export function* compileExactFilter(
  tree: FilterNode,
  rules: FilterRules,
  loose: Schema,
): Work<ExactFilter | undefined> {
  const items: [FilterItem, boolean][] = [];
  const counter = new YieldCounter();
  const hasSafeShape = yield* collectItems(tree, "noOr", false, items, counter);
  if (!hasSafeShape && rules.mayMisjudgeOr) return undefined;

  const attributes = new Set<string>();
  const bounds = new Map<FilterItem, RuleBounds>();
  // Servers differ on whether a negated test of a value is true where they hide the attribute.
  const needed = new Set<string>();
  for (const [item, isNegated] of items) {
    const type = rules.typeOf(item.attribute);
    if (type === undefined) return undefined;
    attributes.add(type.name);
    if (rules.alwaysPresent.has(type.name) && isNegated && item.kind !== "present") needed.add(type.name);
    if (item.kind === "present") continue;
    const itemBounds = rules.boundsFor(item, type, isNegated);
    if (itemBounds === undefined) return undefined;
    bounds.set(item, itemBounds);
    if (item.kind === "substrings" || counter.shouldYieldAfter(16 * item.value.length)) yield;
  }

  const isPresent = (attribute: string): boolean => rules.alwaysPresent.has(loose.describe(attribute).type.name);
  const settled = rules.alwaysPresent.size === 0 ? tree : yield* assumingPresent(tree, isPresent);
  const possible = yield* compileFilterTree(settled, loose, semanticsOf("possible", bounds));
  const certain = yield* compileFilterTree(settled, loose, semanticsOf("certain", bounds));
  return {
    attributes: [...attributes],
    *match(entry: EntryView): Work<boolean | undefined> {
      if (!(yield* possible.match(entry))) return false;
      if (needed.size > 0 && !hasAll(entry, needed, loose)) return undefined;
      return (yield* certain.match(entry)) ? true : undefined;
    },
  };
}

/**
 * Adds the filter's items to `items`, each with whether it is negated. Returns false for the two shapes for which 389
 * (version 2.3) leaves out entries that match: an extensible match within an OR, and an OR within a NOT within an OR.
 */
function* collectItems(
  node: FilterNode,
  within: Enclosure,
  isNegated: boolean,
  items: [FilterItem, boolean][],
  counter: YieldCounter,
): Work<boolean> {
  if (counter.shouldYieldAfter()) yield;
  if ("attribute" in node) {
    items.push([node, isNegated]);
    return node.kind !== "extensible" || within === "noOr";
  }
  if (node.kind === "not")
    return yield* collectItems(node.filter, within === "or" ? "notWithinOr" : within, !isNegated, items, counter);
  let isSafe = node.kind !== "or" || within !== "notWithinOr";
  for (const part of node.filters) {
    if (!(yield* collectItems(part, node.kind === "or" ? "or" : within, isNegated, items, counter))) isSafe = false;
  }
  return isSafe;
}

/** The filter with its presence tests of these attributes made true. */
function* assumingPresent(node: FilterNode, applies: (attribute: string) => boolean): Work<FilterNode> {
  yield;
  if ("attribute" in node) return node.kind === "present" && applies(node.attribute) ? EVERY_ENTRY : node;
  if (node.kind === "not") return { kind: "not", filter: yield* assumingPresent(node.filter, applies) };
  const filters: FilterNode[] = [];
  for (const part of node.filters) filters.push(yield* assumingPresent(part, applies));
  return { kind: node.kind, filters };
}

function hasAll(entry: EntryView, types: ReadonlySet<string>, schema: Schema): boolean {
  const missing = new Set(types);
  for (const { name } of entry.attributes)
    if (missing.delete(schema.describe(name).type.name) && missing.size === 0) return true;
  return false;
}

/** An item may be true if it holds loosely, and it may be false unless it holds strictly. For certainty, swap the two. */
function semanticsOf(goal: "possible" | "certain", bounds: ReadonlyMap<FilterItem, RuleBounds>): Semantics {
  const isPossible = goal === "possible";
  return {
    passesInDoubt: isPossible,
    refine(query, item, testsFor): ValueQuery {
      const { loose = query.rule, strict = query.rule } = bounds.get(item) ?? {};
      if (testsFor === isPossible) return { ...query, rule: loose };
      // 389 does not look at subtypes, and its bitwise rules do not look at attributes with options either.
      return { ...query, rule: strict, onlySame: item.kind === "extensible" ? "description" : "type" };
    },
  };
}
