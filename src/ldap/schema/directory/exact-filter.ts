import type { EntryView } from "../../entry.js";
import { compileFilterTree, type Semantics } from "../../filter/filter-compiler.js";
import type { FilterItem, FilterNode } from "../../filter/filter-parser.js";
import type { ValueQuery } from "../../filter/value-scan.js";
import { type Work, YieldCounter } from "../../work.js";
import type { Schema } from "../schema.js";
import type { ItemRules } from "./item-rules.js";
import type { RuleBounds } from "./text-rules.js";

/** A filter that gives the directory's own verdict on an entry, or none. */
export interface ExactFilter {
  /** The canonical names of the types that it tests. */
  readonly attributes: readonly string[];
  /** Undefined: servers differ on this entry, so only the directory can say. */
  match(entry: EntryView): Work<boolean | undefined>;
}

/** What encloses a part of a filter, at any distance. */
type Enclosure = "noOr" | "or" | "notWithinOr";

/**
 * Compiles the filter twice: once to match every entry that some server may return, and once to match only those that
 * all servers return. Where the two agree, that is the directory's verdict, whichever server it is.
 */
export function* compileExactFilter(tree: FilterNode, rules: ItemRules, loose: Schema): Work<ExactFilter | undefined> {
  const items: FilterItem[] = [];
  const counter = new YieldCounter();
  if (!(yield* collectItems(tree, "noOr", items, counter))) return undefined;

  const attributes = new Set<string>();
  const bounds = new Map<FilterItem, RuleBounds>();
  for (const item of items) {
    const type = rules.typeOf(item.attribute);
    if (type === undefined) return undefined;
    attributes.add(type.name);
    if (item.kind === "present") continue;
    const itemBounds = rules.boundsFor(item, type);
    if (itemBounds === undefined) return undefined;
    bounds.set(item, itemBounds);
    if (item.kind === "substrings" || counter.shouldYieldAfter(16 * item.value.length)) yield;
  }

  const possible = yield* compileFilterTree(tree, loose, semanticsOf("possible", bounds));
  const certain = yield* compileFilterTree(tree, loose, semanticsOf("certain", bounds));
  return {
    attributes: [...attributes],
    *match(entry: EntryView): Work<boolean | undefined> {
      if (!(yield* possible.match(entry))) return false;
      return (yield* certain.match(entry)) ? true : undefined;
    },
  };
}

/**
 * Adds the filter's items to `items`. Returns false for the two shapes for which 389 (version 2.3) leaves out entries
 * that match: an extensible match within an OR, and an OR within a NOT within an OR.
 */
function* collectItems(node: FilterNode, within: Enclosure, items: FilterItem[], counter: YieldCounter): Work<boolean> {
  if (counter.shouldYieldAfter()) yield;
  if ("attribute" in node) {
    items.push(node);
    return node.kind !== "extensible" || within === "noOr";
  }
  if (node.kind === "not")
    return yield* collectItems(node.filter, within === "or" ? "notWithinOr" : within, items, counter);
  if (node.kind === "or" && within === "notWithinOr") return false;
  for (const part of node.filters) {
    if (!(yield* collectItems(part, node.kind === "or" ? "or" : within, items, counter))) return false;
  }
  return true;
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
