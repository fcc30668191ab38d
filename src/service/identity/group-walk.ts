import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import type { LookupContext } from "../../sources/directory/results/lookups.js";
import type { Account } from "./account.js";
import type { Group, GroupRef } from "./identity-lookups.js";
import { type IdentityLookups, MAX_GROUPS, tooManyGroups } from "./identity-lookups.js";

export interface Membership extends Group {
  /** The DN of the group through which the user is in this one, on a shortest way. Undefined: it holds the user itself. */
  readonly via: string | undefined;
}

export const MAX_DEPTH = 100;
/** How many lookups one call has under way at a time. */
const CONCURRENT_LOOKUPS = 32;
const NO_REFS: readonly GroupRef[] = [];

/**
 * Follows the membership graph upwards from a user, level by level, and visits each group once. Every permission check
 * runs this, so it uses plain loops, and makes no further generator unless it has to wait.
 */
export function* walkGroups(account: Account, lookups: IdentityLookups, context: LookupContext): Steps<Membership[]> {
  const memberships: Membership[] = [];
  const queue = new GroupQueue();
  const { refs, vias } = queue;

  const holding = lookups.groupsHolding(account, context);
  for (const direct of isReady(holding) ? holding : yield* all(holding)) queue.add(direct, undefined);
  for (let depth = 1, start = 0; start < refs.length; depth++) {
    if (depth > MAX_DEPTH) throw new Refusal("exhausted", `groups are nested deeper than the limit of ${MAX_DEPTH}`);
    for (const levelEnd = refs.length; start < levelEnd; ) {
      const count = Math.min(CONCURRENT_LOOKUPS, levelEnd - start);
      const askedGroups = new Array<Eventually<Group | undefined>>(count);
      for (let i = 0; i < count; i++) askedGroups[i] = lookups.groupAt(refs[start + i] as GroupRef, true, context);
      const groups = isReady(askedGroups) ? askedGroups : yield* all(askedGroups);

      const askedParents = new Array<Eventually<readonly GroupRef[]>>(count);
      for (let i = 0; i < count; i++)
        askedParents[i] = groups[i] ? lookups.parentsOf(refs[start + i] as GroupRef, context) : NO_REFS;
      const parents = isReady(askedParents) ? askedParents : yield* all(askedParents);

      for (let i = 0; i < count; i++) {
        const group = groups[i];
        if (group === undefined) continue;
        memberships.push({ dn: group.dn, name: group.name, via: vias[start + i] });
        queue.add(parents[i] ?? NO_REFS, group.dn.text);
      }
      start += count;
      if (count === CONCURRENT_LOOKUPS) yield;
    }
  }
  return memberships;
}

/** The groups that a walk has met, each once and in order, with the group through which it met them. */
class GroupQueue {
  readonly refs: GroupRef[] = [];
  readonly vias: (string | undefined)[] = [];
  private readonly seen = new Set<string>();

  add(refs: readonly GroupRef[], via: string | undefined): void {
    const { seen } = this;
    for (const ref of refs) {
      if (seen.size === seen.add(ref.dn.text).size) continue;
      this.refs.push(ref);
      this.vias.push(via);
    }
    if (seen.size > MAX_GROUPS) throw tooManyGroups();
  }
}

function isReady<Value>(values: Eventually<Value>[]): values is Value[] {
  for (const value of values) if (value instanceof Promise) return false;
  return true;
}

function all<Value>(values: Eventually<Value>[]): Steps<Value[]> {
  return waitFor<Value[]>(Promise.all(values));
}
