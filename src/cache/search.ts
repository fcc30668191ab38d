import { NONE } from "../columns/column.js";
import type { DnTree, Node } from "../dit/dn-tree.js";
import { walk, walkChildren } from "../dit/walk.js";
import { type DnKey, isAtOrBelow, parentOf } from "../ldap/dn/dn.js";
import type { EntryView } from "../ldap/entry.js";
import type { Work } from "../ldap/work.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import type { Meter } from "../runtime/memory/meter.js";
import { EncodedEntryView } from "../wire/entry-view.js";

export type Scope = "base" | "one_level" | "subtree";

interface Matcher<Verdict> {
  match(entry: EntryView): Work<Verdict>;
}

/** A copy of the entry if it matches. It may pause, but has copied by then, so `held` may be the cache's own memory. */
export function* ifMatching(
  filter: Matcher<boolean | undefined>,
  held: Uint8Array,
  meter: Meter,
): Steps<Uint8Array | undefined> {
  const copy = Buffer.from(held);
  return (yield* judge(filter, copy, meter)) ? copy : undefined;
}

/** The filter's verdict on an entry that is not the cache's own memory. */
export function* judge<Verdict>(filter: Matcher<Verdict>, copy: Buffer, meter: Meter): Steps<Verdict> {
  const matching = filter.match(new EncodedEntryView(copy));
  const first = matching.next();
  if (first.done) return first.value;
  meter.hold(copy.length);
  const verdict = yield* matching;
  meter.release(copy.length);
  return verdict;
}

export function isInScope(key: DnKey, base: DnKey, scope: Scope): boolean {
  if (scope === "subtree") return isAtOrBelow(key, base);
  return scope === "base" ? key === base : key !== base && parentOf(key) === base;
}

export function nodesIn(tree: DnTree, base: Node, scope: Scope): Iterable<Node> {
  if (scope === "base") return base === NONE ? [] : [base];
  return scope === "one_level" ? walkChildren(tree, base) : walk(tree, base);
}
