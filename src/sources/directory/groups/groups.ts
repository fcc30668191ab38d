import type { Logger } from "pino";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { type DnKey, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { MemberUrls } from "../feeds/feed-listener.js";
import { DynamicGroupIndex } from "./dynamic-group-index.js";
import { GroupSnapshots, type MemberDiff } from "./group-snapshots.js";
import type { Member } from "./member-set.js";
import { keyHashOf } from "./member-set.js";
import { type MemberUrl, parseMemberUrl } from "./member-url.js";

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
const DYNAMIC_GROUP_SHARE = 0.02;

/** What the feed has shown of the directory's groups, whether or not they are cached. */
export class Groups {
  private readonly snapshots: GroupSnapshots;
  private readonly dynamic: DynamicGroupIndex;
  /** The key hashes of the account and of each group that it may be in. Worked out when needed. */
  private accountAndGroups: Set<number> | undefined;
  private hasWarned = false;

  constructor(private readonly deps: GroupsDeps) {
    this.snapshots = new GroupSnapshots(SNAPSHOT_SHARE * deps.memoryLimitBytes);
    this.dynamic = new DynamicGroupIndex(DYNAMIC_GROUP_SHARE * deps.memoryLimitBytes, () => {
      if (!this.hasWarned) deps.log.warn("there are too many dynamic groups for the memory limit to follow them all");
      this.hasWarned = true;
    });
  }

  get account(): Dn | undefined {
    const { accountDn } = this.deps.client.servers;
    return accountDn ? dnOrNone(accountDn, this.deps.schema) : undefined;
  }

  *put(dn: Dn, memberDns: readonly string[], { urls: texts, hasOwnIdentity }: MemberUrls): Steps<GroupChange> {
    const { schema } = this.deps;
    const members: Member[] = [];
    for (const value of memberDns) {
      const text = value.replace(OPTIONAL_UID, "");
      const key = keyOrNone(text, schema);
      if (key !== undefined) members.push({ text, key, value });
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

  /** Says whether what is known still holds, which it does not if groups have moved. */
  survivesMove(from: DnKey): boolean {
    this.snapshots.doubtAll();
    return !this.snapshots.hasAnyAtOrBelow(from) && !this.dynamic.hasAnyAtOrBelow(from);
  }

  /** The dynamic groups that this entry may be in. */
  covering(key: DnKey): Dn[] {
    return this.dynamic.covering(key);
  }

  /** Whether the account, or a group that it may be in, is among the members added or removed. */
  *concernsAccount({ added, removed }: MemberDiff): Steps<boolean> {
    const account = added.length + removed.size > 0 ? this.account : undefined;
    if (account === undefined) return false;
    const own = [account, ...this.covering(account.key)].map(({ key }) => key);
    const hashes = this.accountAndGroups ?? (yield* this.snapshots.withGroupsOf(own));
    this.accountAndGroups = hashes;
    for (const { key } of added) {
      if (hashes.has(keyHashOf(key))) return true;
      yield;
    }
    return [...hashes].some((hash) => removed.has(hash));
  }

  clear(): void {
    this.snapshots.clear();
    this.dynamic.clear();
    this.accountAndGroups = undefined;
  }
}

function without(urls: readonly MemberUrl[], others: readonly MemberUrl[]): MemberUrl[] {
  const idOf = ({ text, filter }: MemberUrl): string => `${filter === undefined} ${text}`;
  const ids = new Set(others.map(idOf));
  return urls.filter((url) => !ids.has(idOf(url)));
}
