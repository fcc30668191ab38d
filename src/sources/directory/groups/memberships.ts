// The checks that find the entries whose memberOf a group's change has altered.
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import type { DirectorySchema } from "../../../ldap/schema/directory-schema.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { GroupChange } from "./groups.js";
import { keyHashOf, type MemberSet } from "./member-set.js";
import type { Check } from "./rechecks.js";

export const MEMBER_TYPES: readonly string[] = ["member", "uniquemember"];
export const MEMBER_OF_TYPES: readonly string[] = ["memberof", "ismemberof"];
export const MEMBERSHIP_TYPES: readonly string[] = [...MEMBER_TYPES, ...MEMBER_OF_TYPES];

const linkTypes = new WeakMap<DirectorySchema, readonly string[]>();

/** The attribute types that name other entries, and that a server may therefore rewrite with no event. */
export function linkTypesOf(schema: DirectorySchema): readonly string[] {
  const known = linkTypes.get(schema) ?? findLinkTypes(schema);
  linkTypes.set(schema, known);
  return known;
}

function findLinkTypes({ referenceTypes, loose }: DirectorySchema): string[] {
  const types = new Set([...MEMBERSHIP_TYPES, ...referenceTypes.map((name) => loose.describe(name).type.name)]);
  // It is the supertype of the others, so the index would hold each of their values twice.
  types.delete("distinguishedname");
  // In Active Directory every entry has it and most filters test it, but it names a class, which is never renamed.
  types.delete("objectcategory");
  return [...types];
}

/** What the checks of one event work with. */
export interface CheckContext {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "read">;
  readonly schema: Schema;
  /** When the event came. */
  readonly at: number;
  readonly invalidate: (dn: Dn) => void;
}

/** The first round takes every copy for outdated. Later ones take those that were asked for before the event. */
export function invalidateIfOlder({ cache, at, invalidate }: CheckContext, dn: Dn, round: number): void {
  if (round === 0 || (cache.infoOf(dn.key)?.fetchedAt ?? Infinity) <= at) invalidate(dn);
}

/**
 * New members, and the members of those that are groups themselves. Without an exact diff, `joined` are all members, and
 * those whose copies list the group are passed over.
 */
export function joinedCheck(context: CheckContext, group: Dn, joined: readonly Dn[], isExact: boolean): Check {
  const { cache, invalidate } = context;
  function* run(round: number): Steps<void> {
    const listing = yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, group.text);
    for (const member of joined) {
      const isListing = listing.has(member.key);
      // Also one that is not cached, since watchers, searches and fetches under way must hear of it.
      if (round === 0 ? isExact || !isListing : !isListing && cache.has(member.key)) invalidate(member);
      for (const nested of (yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, member.text)).values()) {
        if (!listing.has(nested.key)) invalidateIfOlder(context, nested, round);
        yield;
      }
      yield;
    }
  }
  return { weight: joined.length, run, ...(isExact ? {} : { id: `joined ${group.key}` }) };
}

/** Former members, and those who were members through them. */
export function leftCheck(context: CheckContext, group: Dn, change: GroupChange): Check {
  const { cache, invalidate } = context;
  const { removed } = change;
  const isExact = change.isExact && change.removedUrls.length === 0;
  const left: Dn[] = [];
  /** Set while some who have left are not known by DN. Then whoever lists the group and is not in it may have left. */
  let current: MemberSet | undefined = change.current;
  const mayBeDirect = !change.isExact;

  function* run(round: number): Steps<void> {
    const listing = yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, group.text);
    for (const member of listing.values()) {
      if (removed.has(keyHashOf(member.key))) {
        if (round === 0) left.push(member);
        invalidate(member);
      }
      yield;
    }
    if (round === 0 && isExact && left.length >= removed.size) current = undefined;
    for (const member of current === undefined ? [] : listing.values()) {
      const hash = keyHashOf(member.key);
      if (!removed.has(hash) && !current?.hasKey(hash)) invalidateIfOlder(context, member, mayBeDirect ? 0 : round);
      yield;
    }
    for (const member of left) {
      for (const nested of (yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, member.text)).values()) {
        invalidateIfOlder(context, nested, round);
        yield;
      }
      yield;
    }
  }
  return {
    get weight(): number {
      return 2 * removed.size + Math.ceil((current?.hashes.length ?? 0) / 16);
    },
    run,
  };
}

/**
 * Members that stay, and whose copies do not list the group, as after an import that passed the server's memberOf
 * overlay by. Writing the same list again makes the server give them all memberOf, so one of them is read to find out.
 */
export function unlistedCheck(context: CheckContext, group: Dn, members: readonly Dn[]): Check {
  const { cache, client, schema, at, invalidate } = context;
  let isRewritten = false;

  async function listsGroup(member: Dn): Promise<boolean> {
    const entry = await client.read(member.text, MEMBER_OF_TYPES).catch(() => undefined);
    const groups = MEMBER_OF_TYPES.flatMap((type) => valuesOf(entry, type, schema));
    return groups.some((text) => keyOrNone(text, schema) === group.key);
  }

  function* run(round: number): Steps<void> {
    // By the second repetition, the server has usually finished.
    if (round < 2) return;
    const listing = yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, group.text);
    const unlisted: Dn[] = [];
    for (const member of members) {
      const fetchedAt = listing.has(member.key) ? undefined : cache.infoOf(member.key)?.fetchedAt;
      if (fetchedAt !== undefined && (isRewritten || fetchedAt <= at)) unlisted.push(member);
      yield;
    }
    const sample = unlisted[Math.floor(Math.random() * unlisted.length)];
    if (sample !== undefined) isRewritten ||= yield* waitFor(listsGroup(sample));
    for (const member of isRewritten ? unlisted : []) {
      invalidate(member);
      yield;
    }
  }
  return { id: `unlisted ${group.key}`, weight: members.length, run };
}
