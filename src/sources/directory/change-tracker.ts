import type { DnKey } from "../../ldap/dn/dn.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import type { DirectorySchema } from "../../ldap/schema/directory-schema.js";
import type { Health, Problem } from "../health.js";
import type { LdapClient } from "./client/ldap-client.js";
import { FeedInvalidator, type InvalidatorDeps } from "./feed-invalidator.js";
import { FeedSupervisor } from "./feeds/feed-supervisor.js";
import { linkTypesOf } from "./groups/memberships.js";
import type { DirectoryProfile } from "./profile.js";

export interface ChangeTrackerDeps extends Omit<InvalidatorDeps, "restartFeed"> {
  readonly client: LdapClient;
  readonly profile: DirectoryProfile;
}

/** On demand, the sidecar is of use before the feed has read through a large directory. */
const FEED_WAIT_MS = 10_000;
/** The share of the memory limit that a feed's index of DNs may take from the cache. */
const UUID_INDEX_SHARE = 0.4;

/** Follows the directory's changes, and invalidates what they outdate. */
export class ChangeTracker {
  readonly invalidator: FeedInvalidator;
  private readonly feed: FeedSupervisor | undefined;

  constructor(private readonly deps: ChangeTrackerDeps) {
    const { client, settings, schema, log } = deps;
    const { base, changeFeed: kind, heartbeatMs, pollIntervalMs } = settings;
    this.invalidator = new FeedInvalidator({
      ...deps,
      restartFeed: (cause) => this.feed?.restart(cause),
    });
    if (kind === "none") return;
    const maxIndexBytes = UUID_INDEX_SHARE * deps.memoryLimitBytes;
    // A feed of the base alone would keep a cached memberOf for longer than no feed does.
    const wholeContext = this.invalidator.dependents.hasMemberOf ? "required" : "preferred";
    const request = { base: base.text, kind, heartbeatMs, pollIntervalMs, maxIndexBytes, wholeContext } as const;
    this.feed = new FeedSupervisor(client, request, this.invalidator, schema, log);
  }

  /** Whether a live feed reports the groups outside the base too. */
  private get followsGroups(): boolean {
    return this.invalidator.followsGroups;
  }

  /** False if a feed is live, but may not hear of changes to groups. */
  get hearsOfGroups(): boolean {
    return !this.deps.freshness.isLive || this.followsGroups;
  }

  /** Whether a live feed would report the changes at and below this key. */
  covers(key: DnKey): boolean {
    const { profile, base } = this.deps;
    if (isAtOrBelow(key, base.key)) return profile.isFollowed(key);
    const contextsOf = (each: DnKey): string => profile.namingContexts.map((top) => isAtOrBelow(each, top.key)).join();
    return this.followsGroups && contextsOf(key) === contextsOf(base.key);
  }

  /** The attribute types by which it must be able to find cached entries. */
  indexedTypes(schema: DirectorySchema): readonly string[] {
    return this.feed === undefined ? [] : linkTypesOf(schema);
  }

  /** False with `change_feed: none`. */
  get hasFeed(): boolean {
    return this.feed !== undefined;
  }

  health(): Health {
    if (this.feed !== undefined) return this.invalidator.health;
    return { component: "feed", summary: "off (change_feed: none)", problem: undefined };
  }

  warnings(): (Problem | undefined)[] {
    return this.feed !== undefined && this.deps.freshness.isLive
      ? [...this.feed.warnings, this.invalidator.warning]
      : [];
  }

  /** Resolves after the first attempt to reach the directory and start the feed, whatever came of it. */
  async start(): Promise<void> {
    const { client, settings, clock, log } = this.deps;
    if (this.feed === undefined) {
      log.info({ ttlMs: settings.ttlMs }, "there is no change feed, so entries are kept for ttl");
      return client.probe();
    }
    this.feed.start();
    const timeout = new Promise<void>((resolve) => settings.mode === "mirror" || clock.after(FEED_WAIT_MS, resolve));
    await Promise.race([this.invalidator.firstOutcome, timeout]);
  }

  stop(): void {
    this.feed?.stop();
    this.invalidator.dependents.stop();
  }
}
