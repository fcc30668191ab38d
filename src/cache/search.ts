import { NONE } from "../columns/column.js";
import type { DnTree, Node } from "../dit/dn-tree.js";
import { walk, walkChildren } from "../dit/walk.js";
import { type DnKey, isAtOrBelow, parentOf } from "../ldap/dn.js";
import type { Filter } from "../ldap/filter.js";
import { decodeEntry } from "../wire/encoded-entry.js";
import type { EntryCache } from "./entry-cache.js";
import type { HeldEntry } from "./record.js";

export type Scope = "base" | "one_level" | "subtree";

export interface Query {
  readonly base: DnKey;
  readonly scope: Scope;
  /** Unset: every entry. */
  readonly filter?: Filter | undefined;
}

/** Yields each match, and `undefined` for each other node, so that the caller can pause anywhere. */
export function* search(cache: EntryCache, { base, scope, filter }: Query): Generator<HeldEntry | undefined, void> {
  const { tree } = cache.index;
  for (const node of nodesIn(tree, tree.find(base), scope)) {
    const held = cache.peekAt(node);
    yield held && (filter === undefined || matchesEncoded(filter, held.encoded)) ? held : undefined;
  }
}

export function matchesEncoded(filter: Filter, encoded: Uint8Array): boolean {
  return filter.matches(decodeEntry(encoded, (name) => filter.reads(name)));
}

export function isInScope(key: DnKey, base: DnKey, scope: Scope): boolean {
  if (scope === "subtree") return isAtOrBelow(key, base);
  return scope === "base" ? key === base : key !== base && parentOf(key) === base;
}

export function nodesIn(tree: DnTree, base: Node, scope: Scope): Iterable<Node> {
  if (scope === "base") return base === NONE ? [] : [base];
  return scope === "one_level" ? walkChildren(tree, base) : walk(tree, base);
}
