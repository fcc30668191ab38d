import type { Dn } from "../../../cache/record.js";
import type { Eventually } from "../../../runtime/async/eventually.js";

/** How an entry selects members, if it is a dynamic group. */
export interface MemberUrls {
  /** Its values that begin with "ldap:///". */
  readonly urls: readonly string[];
  /** The server evaluates them with the rights of another account than ours (dgIdentity). */
  readonly hasOwnIdentity: boolean;
}

export interface PutDetails extends MemberUrls {
  /** No entry had this DN just before. */
  readonly isNew: boolean;
  /** The DN that it had until now, of which the feed has just reported the removal. */
  readonly renamedFrom?: Dn | undefined;
}

/** How the values of one attribute that names other entries have changed. */
export interface LinkChange {
  /** In lower case, such as "member" or "manager". */
  readonly type: string;
  /**
   * "replaced": `targets` are all the values that it has now, and the former ones are unknown. A feed does not know the
   * directory's schema, so it may report an attribute in this way that is not a link at all.
   */
  readonly kind: "added" | "removed" | "replaced";
  readonly targets: readonly string[];
}

export interface EntryUpdate {
  /** Every link that was added is here. A rename adds none, so it does not repeat a group's members. */
  readonly links: readonly LinkChange[];
  /** Another entry, or none, may have had this DN just before. */
  readonly isNew: boolean;
  /** Its primaryGroupID was set, which makes it a member of a group that does not list it. */
  readonly hasNewPrimaryGroup: boolean;
}

/** What a feed reports. */
export interface ChangeListener {
  /**
   * One entry. A leaf's rename is a "removed" then a "put". `members`: the DNs that it lists as members now.
   * Events come one at a time: the feed waits for a returned promise, which must never depend on the directory.
   */
  changed(type: "put" | "removed", dn: Dn, members: readonly string[], details?: PutDetails): Eventually<void>;
  /** A "put" from a feed that knows which links have changed, and not the whole list of members. */
  updated(dn: Dn, update: EntryUpdate): Eventually<void>;
  /** A feed that polls calls this before it asks for changes. */
  pollStarted(): void;
  /**
   * All that the poll found has been reported. `hasChanged`: something was written since the poll before. `mayBeGone`
   * picks out the DNs that a fetch can have met although no poll did. It may ask the directory, and so may the wait.
   */
  pollEnded(hasChanged: boolean, mayBeGone: (dn: Dn) => Eventually<boolean>): Eventually<void>;
  /** The account is not told of deletions, and `advice` says how to change that. Undefined: now it is. */
  deletionsHidden(advice: string | undefined): void;
  /**
   * An entry that has, or may have, children was moved or deleted as a whole. `isSure` is false if `from` may not be
   * where it was, or if the two places do not tell what has changed. The listener then forgets everything.
   */
  moved(from: Dn, to: Dn | undefined, isSure?: boolean): Eventually<void>;
  /** A group is gone, and the feed cannot name its members. */
  lostUnknownMembers(): void;
  /** The directory has changed in a way that the account may not see, perhaps in a group. */
  changedUnseen(): void;
  /** The feed starts afresh, so what it has said about groups no longer holds. */
  forgetGroups(): void;
  /** A group as a feed that starts afresh finds it. This is not a change, and comes only before the feed is live. */
  foundGroup(dn: Dn, members: readonly string[], urls: MemberUrls): Eventually<void>;
  /** A feed that starts afresh could not list all the groups. */
  missedGroups(): void;
}

/** Hears of the changes, and of whether there is a feed to report them. */
export interface FeedListener extends ChangeListener {
  /**
   * From now on no change is missed. `resumed`: every change since the feed was last heard has been reported, from
   * the same server, and no request went to another server meanwhile. Otherwise the listener forgets everything.
   * `isBaseOnly`: the rest of the naming context is not followed.
   */
  live(kind: string, resumed: boolean, isBaseOnly?: boolean): void;
  /** The account's own entry has changed, and with it perhaps what the account may read. The feed starts afresh. */
  accountChanged(): void;
  /** The connection answered a heartbeat that was sent this long ago, and all that came before was handed over. */
  heard(agoMs: number): void;
  /** The connection broke, fell silent or could not be made. Called after each failed attempt. */
  down(cause: string, advice: string): void;
  /** The server is up but offers no such feed, or refuses it. It is tried again about every minute. */
  refused(cause: string, advice: string): void;
}
