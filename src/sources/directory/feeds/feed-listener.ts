import type { Dn } from "../../../cache/record.js";
import type { Eventually } from "../../../runtime/async/eventually.js";

/** What a feed reports. */
export interface ChangeListener {
  /**
   * One entry. A leaf's rename is a "removed" then a "put". `members`: its member and uniqueMember values now.
   * Events come one at a time: the feed waits for a returned promise, which must never depend on the directory.
   */
  changed(type: "put" | "removed", dn: Dn, members: readonly string[]): Eventually<void>;
  /**
   * An entry that has, or may have, children was moved or deleted as a whole. The listener forgets everything.
   * If it came from an unknown place outside the base, `from` is `to`.
   */
  moved(from: Dn, to: Dn | undefined): void;
}

/** Hears of the changes, and of whether there is a feed to report them. */
export interface FeedListener extends ChangeListener {
  /**
   * From now on no change is missed. `resumed`: every change since the feed was last heard has been reported, from
   * the same server, and no request went to another server meanwhile. Otherwise the listener forgets everything.
   */
  live(kind: string, resumed: boolean): void;
  /** The connection answered a heartbeat, and all that came before was handed over. */
  heard(): void;
  /** The connection broke, fell silent or could not be made. Called after each failed attempt. */
  down(cause: string): void;
  /** The server is up but offers no such feed, or refuses it. It is tried again about every minute. */
  refused(cause: string): void;
}
