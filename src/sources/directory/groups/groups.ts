import type { Logger } from "pino";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { MemberUrls } from "../feeds/feed-listener.js";
import { DynamicGroupIndex } from "./dynamic-group-index.js";
import { GroupSnapshots, type MemberDiff } from "./group-snapshots.js";
import { parseMember } from "./member-names.js";
import type { Member } from "./member-set.js";
import { keyHashOf } from "./member-set.js";
import { type MemberUrl, parseMemberUrl } from "./member-url.js";
import { movedDn } from "./move-log.js";

export interface GroupsDeps {
  readonly client: Pick<LdapClient, "servers">;
  readonly memoryLimitBytes: number;
  readonly schema: Schema;
  readonly log: Logger;
}

/** What one event has changed about an entry as a group. */
export interface GroupChange extends MemberDiff {
  readonly members: readonly Dn[];
  readonly addedUrls: readonly MemberUrl[];
  readonly removedUrls: readonly MemberUrl[];
}

/** Shares of the memory limit. */
const SNAPSHOT_SHARE = 0.05;
const MEMBER_NAME_SHARE = 0.05;
const DYNAMIC_GROUP_SHARE = 0.02;

/** What the feed has shown of the directory's groups, whether or not they are cached. */
export class Groups {
  private readonly snapshots: GroupSnapshots;
  private readonly dynamic: DynamicGroupIndex;
  /** The key hashes of the account and of each group that it may be in. Worked out when needed. */
  private accountAndGroups: Set<number> | undefined;
  private hasWarned = false;

  constructor(private readonly deps: GroupsDeps) {
    const { memoryLimitBytes: limit, schema } = deps;
    this.snapshots = new GroupSnapshots(SNAPSHOT_SHARE * limit, MEMBER_NAME_SHARE * limit, schema);
    this.dynamic = new DynamicGroupIndex(DYNAMIC_GROUP_SHARE * limit, () => {
      if (!this.hasWarned) deps.log.warn("there are too many dynamic groups for the memory limit to follow them all");
      this.hasWarned = true;
    });
  }

  /** Whether every group has a snapshot. */
  get isComplete(): boolean {
    return this.snapshots.isComplete;
  }

  get account(): Dn | undefined {
    const { accountDn } = this.deps.client.servers;
    return accountDn ? dnOrNone(accountDn, this.deps.schema) : undefined;
  }

  *put(dn: Dn, memberDns: readonly string[], { urls: texts, hasOwnIdentity }: MemberUrls): Steps<GroupChange> {
    const { schema } = this.deps;
    const members: Member[] = [];
    for (const value of memberDns) {
      const member = parseMember(value, schema);
      if (member !== undefined) members.push(member);
      yield;
    }
    const urls: MemberUrl[] = [];
    for (const text of texts) {
      const url = parseMemberUrl(text, schema);
      if (url !== undefined) urls.push(hasOwnIdentity ? { ...url, filter: undefined } : url);
      yield;
    }
    const oldUrls = this.dynamic.set(dn, urls);
    const [addedUrls, removedUrls] = [without(urls, oldUrls), without(oldUrls, urls)];
    if (addedUrls.length + removedUrls.length > 0) this.accountAndGroups = undefined;
    const isGroup = members.length + urls.length > 0;
    const diff = yield* this.snapshots.update(dn, members, isGroup, isGroup ? this.account?.key : undefined);
    return { ...diff, members, addedUrls, removedUrls };
  }

  *remove(dn: Dn): Steps<GroupChange> {
    const change = yield* this.put(dn, [], { urls: [], hasOwnIdentity: false });
    this.snapshots.entryRemoved(dn.key);
    return change;
  }

  renamed(from: DnKey, to: Dn): void {
    this.snapshots.entryRenamed(from, to);
  }

  /** The groups at and below this key. */
  *atOrBelow(key: DnKey): Steps<Dn[]> {
    const all = [...(yield* this.snapshots.groupsAtOrBelow(key)), ...this.dynamic.atOrBelow(key)];
    return [...new Map(all.map((dn) => [dn.text, dn])).values()];
  }

  /** Files the groups of a subtree under their new DNs. Without `to`, it forgets them. */
  *move(from: DnKey, to: Dn | undefined): Steps<void> {
    yield* this.snapshots.subtreeMoved(from, to);
    for (const dn of this.dynamic.atOrBelow(from)) {
      const urls = this.dynamic.set(dn, []);
      if (to !== undefined) this.dynamic.set(movedDn(dn, from, to), urls);
      yield;
    }
  }

  /** The server may have changed any group without saying so. */
  doubtAll(): void {
    this.snapshots.doubtAll();
  }

  /** There may be groups that the feed has not shown. */
  missedSome(): void {
    this.snapshots.missedSome();
  }

  /** The members that a group lists. Empty for another entry, and undefined if they are not known. */
  membersOf(key: DnKey): Iterable<Dn> | undefined {
    return this.snapshots.membersOf(key);
  }

  urlsOf(dn: Dn): readonly MemberUrl[] {
    return this.dynamic.urlsOf(dn);
  }

  /** The dynamic groups that may have members at or below this key. */
  reaching(key: DnKey): Dn[] {
    return this.dynamic.reaching(key);
  }

  /** The dynamic groups that this entry may be in. */
  covering(key: DnKey): Dn[] {
    return this.dynamic.covering(key);
  }

  /** Whether the account, or a group that it may be in, is among the members added or removed. */
  *concernsAccount({ added, removed }: MemberDiff): Steps<boolean> {
    const account = added.length + removed.size > 0 ? this.account : undefined;
    if (account === undefined) return false;
    const hashes = yield* this.hashesFor(account);
    for (const { key } of added) {
      if (hashes.has(keyHashOf(key))) return true;
      yield;
    }
    return [...hashes].some((hash) => removed.has(hash));
  }

  /** Whether the account, or a group that it may be in, is at or below this key. Access rules name them by their DNs. */
  *holdsAccount(base: DnKey): Steps<boolean> {
    const { account } = this;
    if (account === undefined) return false;
    if (isAtOrBelow(account.key, base)) return true;
    const hashes = yield* this.hashesFor(account);
    // One of its groups may be nested in a group that has no snapshot.
    if (hashes.size > 1 && !this.isComplete) return true;
    return (yield* this.atOrBelow(base)).some(({ key }) => hashes.has(keyHashOf(key)));
  }

  clear(): void {
    this.snapshots.clear();
    this.dynamic.clear();
    this.accountAndGroups = undefined;
  }

  private *hashesFor(account: Dn): Steps<Set<number>> {
    const own = [account, ...this.covering(account.key)].map(({ key }) => key);
    this.accountAndGroups ??= yield* this.snapshots.withGroupsOf(own);
    return this.accountAndGroups;
  }
}

function without(urls: readonly MemberUrl[], others: readonly MemberUrl[]): MemberUrl[] {
  const idOf = ({ text, filter }: MemberUrl): string => `${filter === undefined} ${text}`;
  const ids = new Set(others.map(idOf));
  return urls.filter((url) => !ids.has(idOf(url)));
}
