// draft-ietf-ldapext-psearch-03, as 389 Directory Server and OpenDJ offer it.
import { dnOrNone } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import { BerError, boolean, ENUMERATED, integer } from "../../../ldap/protocol/ber.js";
import { control, searchAll } from "../../../ldap/protocol/requests.js";
import {
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  takeControl,
} from "../../../ldap/protocol/responses.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { ChangeFeed, FeedContext, FeedStart } from "./change-feed.js";
import { CHILD_ATTRIBUTES, GROUP_ATTRIBUTES, mayHaveChildren, membersOf, memberUrlsOf } from "./feed-entries.js";
import { endOfFeed, FeedRefused, ResyncRequired } from "./feed-failures.js";
import { listGroups } from "./group-listing.js";

export const PERSISTENT_SEARCH = "2.16.840.1.113730.3.4.3";
const ENTRY_CHANGE = "2.16.840.1.113730.3.4.7";

const ADD = 1;
const DELETE = 2;
const MODIFY = 4;
const RENAME = 8;
const SETTLE_MS = 250;
const MAX_VACATED = 1000;
const MAX_EARLY_CHANGES = 100_000;

/** It has no way to resume, so each connection starts afresh. */
export class PersistentSearchFeed implements ChangeFeed {
  readonly control: string = PERSISTENT_SEARCH;

  async begin(context: FeedContext): Promise<FeedStart> {
    const { connection, base, namingContext } = context;
    const vacated = new Set<DnKey>();
    const changedEarly = new Set<DnKey>();
    let isLive = false;
    context.listener.forgetGroups();
    const changesOnly = boolean(true);
    const withNotifications = boolean(true);
    connection.listen(
      // A server judges a rename by the new DN, so a search of the base alone would miss what leaves it.
      searchAll((namingContext ?? base).text, "subtree", [...GROUP_ATTRIBUTES, ...CHILD_ATTRIBUTES]),
      control(PERSISTENT_SEARCH, true, [integer(ADD | DELETE | MODIFY | RENAME), changesOnly, withNotifications]),
      function* (response): Steps<void> {
        if (response.tag !== SEARCH_ENTRY) throw endOfFeed(readResult(response, SEARCH_DONE), isLive);
        yield* report(response, context, vacated, isLive ? undefined : changedEarly);
      },
    );
    // No response confirms the search. An answer to a later read shows that the server has received it, but another
    // thread may still be setting it up, so wait a little and read again.
    await connection.read(base.text, ["1.1"]);
    await connection.sleep(SETTLE_MS);
    await connection.read(base.text, ["1.1"]);
    await listGroups(context, changedEarly);
    isLive = true;
    return "fresh";
  }
}

/**
 * `vacated`: the DNs that subtrees have lately moved from, and that no entry has taken since. `changed` collects the DNs
 * of the events.
 */
function* report(
  response: Response,
  { base, listener, schema }: FeedContext,
  vacated: Set<DnKey>,
  changed: Set<DnKey> | undefined,
): Steps<void> {
  const entry = yield* readEntry(response, schema);
  const notification = takeControl(response, ENTRY_CHANGE);
  if (notification === undefined) throw new FeedRefused("the directory does not say how an entry has changed");
  const type = notification.integer(ENUMERATED);
  if (![ADD, DELETE, MODIFY, RENAME].includes(type)) throw new BerError("a change is of no known type");

  const dn = dnOrNone(entry.dn, schema);
  let left = type === DELETE ? dn : undefined;
  const arrived = type === DELETE ? undefined : dn;
  if (type === RENAME) {
    const previous = notification.optionalBytes();
    if (previous === undefined) throw new ResyncRequired("the directory reported a rename without the old DN");
    left = dnOrNone(previous.toString(), schema);
  }

  for (const place of [left, arrived]) if (place !== undefined) changed?.add(place.key);
  if (changed !== undefined && changed.size > MAX_EARLY_CHANGES) throw new ResyncRequired("too much has changed");

  if (arrived !== undefined) vacated.delete(arrived.key);
  // After a subtree's move, 389 may go on calling its entries by their old DNs. Which entry is meant is then unknown.
  const misnamed = [left, arrived].find((place) => place !== undefined && isBelowAny(place.key, vacated));
  if (misnamed !== undefined) return yield* waitFor(listener.moved(misnamed, arrived, false));

  if ((type === DELETE || type === RENAME) && mayHaveChildren(entry, schema)) {
    if (type === RENAME && left !== undefined && left.key !== arrived?.key) vacated.add(left.key);
    const [oldest] = vacated;
    if (oldest !== undefined && vacated.size > MAX_VACATED) vacated.delete(oldest);
    const places = [left, arrived].filter((place) => place !== undefined);
    const [from] = places;
    const touchesBase = places.some(({ key }) => isAtOrBelow(key, base.key) || isAtOrBelow(base.key, key));
    if (from !== undefined && touchesBase) yield* waitFor(listener.moved(from, arrived, left !== undefined));
    return;
  }
  if (left !== undefined && isAtOrBelow(left.key, base.key)) yield* waitFor(listener.changed("removed", left, []));
  if (arrived !== undefined && isAtOrBelow(arrived.key, base.key)) {
    const details = { ...memberUrlsOf(entry, schema), isNew: type !== MODIFY, renamedFrom: left };
    yield* waitFor(listener.changed("put", arrived, membersOf(entry, schema), details));
  }
}

function isBelowAny(key: DnKey, tops: ReadonlySet<DnKey>): boolean {
  for (const top of tops) if (isAtOrBelow(key, top)) return true;
  return false;
}
