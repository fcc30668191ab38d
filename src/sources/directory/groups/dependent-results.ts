import type { Dn } from "../../../cache/record.js";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { EntryUpdate } from "../feeds/feed-listener.js";
import { MEMBER_LIST_TYPES } from "../results/dependencies.js";
import type { ResultInvalidator } from "../results/result-invalidator.js";
import type { Tag } from "../results/tags.js";
import { tags } from "../results/tags.js";
import type { GroupChange } from "./groups.js";
import { keyHashOf } from "./member-set.js";
import type { Rechecks } from "./rechecks.js";

/** Drops the kept results that a feed's event could alter, other than those that held the changed entry. */
export class DependentResults {
  constructor(
    private readonly results: ResultInvalidator,
    private readonly rechecks: Rechecks,
    private readonly schema: Schema,
  ) {}

  /** What follows from any event. `mayHaveNewReferrers`: the server may change who refers to the entry with no event. */
  *entryChanged({ key }: Dn, mayHaveNewReferrers: boolean): Steps<void> {
    const own = mayHaveNewReferrers ? [tags.referenceTo(key), tags.groupsOf(keyHashOf(key))] : [];
    yield* this.dropRepeatedly(`results ${own.length} ${key}`, [tags.anything, ...own]);
  }

  *entryPut(dn: Dn, change: GroupChange): Steps<void> {
    const { members, current, added, removed, addedUrls, removedUrls, isExact } = change;
    const { results } = this;
    results.inspect(dn, members.length > 0 ? "all" : "nothing");
    const joined = isExact ? added : members;
    const hasNewUrls = addedUrls.length + removedUrls.length > 0;
    if (isExact) yield* results.dropUnlisted(dn.key, current);
    else results.drop(tags.lossesOf(dn.key));
    if (hasNewUrls) results.drop(tags.allGroupLists, ...MEMBER_LIST_TYPES.map(tags.type));
    if (hasNewUrls || joined.length + removed.size > 0) yield* this.membershipsChanged(dn.key);
    for (const hash of removed) yield void results.drop(tags.groupsOf(hash));
    for (const { key } of joined) yield void results.drop(tags.groupsOf(keyHashOf(key)));
    // A search for one of its members may match now that another of its attributes has changed.
    for (const { key } of members) yield void results.drop(tags.referenceTo(key));
  }

  *entryUpdated(dn: Dn, { links, hasNewPrimaryGroup }: EntryUpdate): Steps<void> {
    const { results } = this;
    const memberLinks = links.filter(({ type }) => MEMBER_LIST_TYPES.includes(type));
    results.inspect(dn, "changes");
    if (hasNewPrimaryGroup || memberLinks.some(({ kind }) => kind === "replaced")) results.drop(tags.lossesOf(dn.key));
    if (hasNewPrimaryGroup || memberLinks.length > 0) yield* this.membershipsChanged(dn.key);
    for (const { targets } of memberLinks) {
      for (const text of targets) {
        const key = keyOrNone(text.replace(OPTIONAL_UID, ""), this.schema);
        if (key !== undefined) results.drop(tags.groupsOf(keyHashOf(key)), tags.referenceTo(key));
        yield;
      }
    }
  }

  *entryRemoved({ key }: Dn): Steps<void> {
    this.results.drop(tags.lossesOf(key));
    yield* this.membershipsChanged(key);
  }

  *subtreeChanged({ key }: Dn): Steps<void> {
    const { results } = this;
    function* run(): Steps<void> {
      yield void results.subtreeChanged(key);
    }
    yield* this.rechecks.run({ id: `subtree ${key}`, weight: 1, run });
  }

  /** `cause` only tells one change from another. */
  *membershipsChanged(cause: string): Steps<void> {
    yield* this.dropRepeatedly(`memberships ${cause}`, [tags.anything, tags.memberships]);
  }

  private dropRepeatedly(id: string, all: readonly Tag[]): Steps<void> {
    const { results } = this;
    function* run(): Steps<void> {
      yield void results.drop(...all);
    }
    return this.rechecks.run({ id, weight: 0, run });
  }
}
