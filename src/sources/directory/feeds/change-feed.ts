import type { Dn } from "../../../cache/record.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { GrantFacts } from "../grants.js";
import type { FeedConnection } from "./feed-connection.js";
import type { ChangeListener } from "./feed-listener.js";

/**
 * One way to learn of a directory's changes. `FeedSupervisor` chooses the kind, makes the connection, sends
 * heartbeats and reconnects. One instance lasts across connections, so it can keep what it needs to resume.
 */
export interface ChangeFeed {
  /** The control by which a server's root DSE shows that it offers this kind. */
  readonly control: string;
  /**
   * Resolves once no further change can be missed. The feed then reports changes until its connection closes. To give
   * up, it throws from a receiver or closes the connection with the reason.
   */
  begin(context: FeedContext): Promise<FeedStart>;
  /** Finds the account's entry, if the name with which it binds is not a DN. */
  findAccount?(connection: FeedConnection, namingContext: Dn, schema: Schema): Promise<Dn | undefined>;
  /** What the account lacks, although the feed works. */
  warning?(facts: GrantFacts): Problem | undefined;
  /** Runs at each heartbeat, for checks of its own. */
  heartbeat?(): Promise<void>;
  /** Hears why an attempt has ended, whether before or after `begin` resolved. */
  ended?(reason: Refusal): void;
}

/**
 * - "fresh": nothing is known of earlier changes.
 * - "unchanged": it resumed, and nothing had changed.
 * - "caught_up": it resumed, and has reported each entry that had changed.
 * - "reconciled": the same, and it also finds the copies that show a state which came and went meanwhile.
 */
export type FeedStart = "fresh" | "unchanged" | "caught_up" | "reconciled";

/** What a feed needs in order to follow the base over one connection. */
export interface FeedContext {
  readonly connection: FeedConnection;
  /** For searches that are too long for the feed's own connection. It asks the same server. */
  readonly client: Pick<LdapClient, "search" | "servers">;
  readonly isOpenLdap: boolean;
  readonly accountDn: Dn | undefined;
  /** What to follow: `base_dn`, or the naming context that holds it. */
  readonly base: Dn;
  /** The top of the server's tree that holds the base. No entry moves from one such tree to another. */
  readonly namingContext: Dn | undefined;
  /** The server, the base and its entry are the same as when this feed was last live. */
  readonly mayResume: boolean;
  /** The memory that the feed may use for an index of the directory's DNs. */
  readonly maxIndexBytes: number;
  /** How often a feed that polls does so. */
  readonly pollIntervalMs: number;
  readonly listener: ChangeListener;
  readonly schema: Schema;
  /** A feed that resumes calls this as soon as the server is known to be keeping new changes for it. */
  readonly onSubscribed: () => void;
  /** Makes the heartbeat's check of the account's entry and groups at once. */
  readonly checkAccount: () => Promise<void>;
}
