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

/** Follows the membership graph upwards from a user, level by level, and visits each group once. */
export function* walkGroups(account: Account, lookups: IdentityLookups, context: LookupContext): Steps<Membership[]> {
  const memberships: Membership[] = [];
  const seen = new Set<string>();
  let level: { readonly ref: GroupRef; readonly via: string | undefined }[] = [];
  function add(refs: readonly GroupRef[], via: string | undefined): void {
    for (const ref of refs) if (seen.size < seen.add(ref.groupId).size) level.push({ ref, via });
    if (seen.size > MAX_GROUPS) throw tooManyGroups();
  }

  for (const refs of yield* waitFor(all(lookups.groupsHolding(account, context)))) add(refs, undefined);
  for (let depth = 1; level.length > 0; depth++) {
    if (depth > MAX_DEPTH) throw new Refusal("exhausted", `groups are nested deeper than the limit of ${MAX_DEPTH}`);
    const current = level;
    level = [];
    for (let start = 0; start < current.length; start += CONCURRENT_LOOKUPS) {
      const run = current.slice(start, start + CONCURRENT_LOOKUPS);
      const groups = yield* waitFor(all(run.map(({ ref }) => lookups.groupAt(ref, true, context))));
      const parents = yield* waitFor(all(run.map(({ ref }, i) => (groups[i] ? lookups.parentsOf(ref, context) : []))));
      for (const [i, group] of groups.entries()) {
        if (group === undefined) continue;
        memberships.push({ dn: group.dn, name: group.name, via: run[i]?.via });
        add(parents[i] ?? [], group.dn.text);
      }
      if (run.length === CONCURRENT_LOOKUPS) yield;
    }
  }
  return memberships;
}

function all<Value>(values: Eventually<Value>[]): Eventually<Value[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as Value[]);
}
