import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Dn } from "../../../cache/record.js";
import { dnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import { isTransient } from "../../../ldap/protocol/results.js";
import { SYNC_REQUEST } from "../../../ldap/protocol/sync-messages.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Connection } from "../client/connection.js";
import { asRefusal, ResultRefusal } from "../client/failures.js";
import type { LdapClient } from "../client/ldap-client.js";
import { dnOrNone, type FeedContext, FeedRefused, ResyncRequired, UuidIndexFull } from "./change-feed.js";
import { FeedConnection } from "./feed-connection.js";
import type { FeedKind, FeedListener } from "./feed-listener.js";
import { beginPersistentSearch, PERSISTENT_SEARCH } from "./persistent-search.js";
import { SyncSearch } from "./sync/sync-search.js";

export type { FeedKind, FeedListener };

export interface FeedRequest {
  base: string;
  kind: FeedKind | "auto";
  heartbeatMs: number;
  /** For a sync feed's list of DNs. */
  maxIndexBytes: number;
  /** Follow the whole naming context, since a group anywhere in it can change the entries below the base. */
  needsGroups?: boolean;
}

/** Best first. */
const CONTROLS: readonly (readonly [FeedKind, string])[] = [
  ["sync", SYNC_REQUEST],
  ["persistent_search", PERSISTENT_SEARCH],
];
const REFUSED_RETRY_MS = 60_000;
/** A feed that ends sooner than this is not rushed back. */
const STEADY_MS = 2000;

/** Follows the changes below a base, on the server that the client asks, and keeps coming back. */
export class FeedSupervisor {
  private readonly base: Dn;
  private readonly backOff = new BackOff();
  private readonly stopping = new AbortController();
  private isStarted = false;
  /** Then a refusal may end at any moment. */
  private isBaseMissing = false;
  /** What is followed in place of the base, if anything is. */
  private groupsBase: Dn | undefined;
  private link: FeedConnection | undefined;
  private liveSince: number | undefined;
  private lastLogged: string | undefined;
  /** Kinds that the server has just refused, with the cause. */
  private readonly refusals = new Map<FeedKind, string>();
  private attempted: FeedKind | undefined;
  private sync: SyncSearch | undefined;
  private overflow: UuidIndexFull | undefined;
  /** How things stood when the feed was last heard. */
  private lastHeard: { moveCount: number; baseId: string; answerCount: number } | undefined;

  constructor(
    private readonly client: LdapClient,
    private readonly request: FeedRequest,
    private readonly listener: FeedListener,
    private readonly schema: Schema,
    private readonly log: Logger,
  ) {
    this.base = { text: request.base, key: dnKey(request.base, schema) };
  }

  start(): void {
    if (!this.isStarted) void this.run();
    this.isStarted = true;
  }

  /** For good. The listener hears nothing more. */
  stop(): void {
    this.stopping.abort();
    this.link?.close(new Refusal("cancelled", "the change feed was stopped"));
  }

  private get isStopped(): boolean {
    return this.stopping.signal.aborted;
  }

  private async run(): Promise<void> {
    while (!this.isStopped) {
      let connection: Connection | undefined;
      let delayMs = 0;
      try {
        connection = await this.client.servers.connect();
        this.link = new FeedConnection(connection, this.client.servers.settings.timeoutMs, this.schema);
        if (!this.isStopped) await this.follow(this.link);
      } catch (error) {
        if (!this.isStopped) delayMs = this.giveUp(asRefusal(error));
      }
      connection?.close();
      // An event may still be with the listener.
      await connection?.reading;
      await this.pause(delayMs);
    }
  }

  /** A refusal holds for one server only, so a move ends the pause. */
  private async pause(delayMs: number): Promise<void> {
    const { moveCount } = this.client.servers;
    const endsAt = performance.now() + delayMs;
    while (performance.now() < endsAt && !this.isStopped && moveCount === this.client.servers.moveCount) {
      const stepMs = Math.min(1000, Math.ceil(endsAt - performance.now()));
      await sleep(stepMs, undefined, { signal: this.stopping.signal, ref: false }).catch(() => {});
    }
  }

  /** Ends only by throwing. */
  private async follow(link: FeedConnection): Promise<never> {
    const { moveCount } = this.client.servers;
    const { kind, namingContext } = await this.choose(link);
    const baseId = await this.identifyBase(link);
    const base = (this.request.needsGroups && namingContext) || this.base;
    this.groupsBase = base.key === this.base.key ? undefined : base;
    const { maxIndexBytes } = this.request;
    const context: FeedContext = {
      link,
      base,
      namingContext,
      maxIndexBytes,
      listener: this.gate,
      schema: this.schema,
    };
    const last = this.lastHeard;
    const memory = last?.moveCount === moveCount && last.baseId === baseId ? this.sync?.memory : undefined;
    let answerCount = this.client.answerCount;
    let wasAsking = false;
    let resumed = false;

    this.attempted = kind;
    if (kind === "sync" && this.overflow !== undefined) throw this.overflow;
    this.sync = kind === "sync" ? new SyncSearch(context, memory) : undefined;
    if (this.sync === undefined) {
      await beginPersistentSearch(context);
    } else {
      const isResuming = this.sync.memory !== undefined;
      await this.sync.begin(() => {
        answerCount = this.client.answerCount;
        wasAsking = this.client.inFlight > 0;
      });
      // A catch-up tells only how things ended. An answer given meanwhile may show a state that came and went.
      resumed = isResuming && (!this.sync.wasBehind || (answerCount === last?.answerCount && !wasAsking));
    }

    link.checkOpen();
    this.lastHeard = { moveCount, baseId, answerCount };
    this.liveSince = performance.now();
    this.refusals.clear();
    this.lastLogged = undefined;
    this.listener.live(kind, resumed);

    for (;;) {
      await link.sleep(this.request.heartbeatMs);
      answerCount = this.client.answerCount;
      // No sync feed reports the rename of an entry above the base.
      if ((await this.identifyBase(link)) !== baseId) throw new ResyncRequired("the base entry has come or gone");
      link.checkOpen();
      this.lastHeard.answerCount = answerCount;
      this.listener.heard();
    }
  }

  private async choose(link: FeedConnection): Promise<{ kind: FeedKind; namingContext: Dn | undefined }> {
    const rootDse = await link.read("", ["supportedControl", "namingContexts"]);
    const supported = valuesOf(rootDse, "supportedcontrol", this.schema);
    // A kind that was asked for by name is tried even if access rules hide the list.
    const [kind] = CONTROLS.find(([kind, oid]) => {
      if (this.request.kind === "auto") return supported.includes(oid) && !this.refusals.has(kind);
      return kind === this.request.kind && (supported.includes(oid) || supported.length === 0);
    }) ?? [undefined];
    if (kind === undefined) {
      const wanted = this.request.kind === "auto" ? "change feed" : `${this.request.kind} feed`;
      throw new FeedRefused([...this.refusals.values()].join("; ") || `the directory offers no ${wanted}`);
    }
    const contexts = valuesOf(rootDse, "namingcontexts", this.schema)
      .map((text) => dnOrNone(text, this.schema))
      .filter((dn) => dn !== undefined && dn.key !== "" && isAtOrBelow(this.base.key, dn.key));
    return { kind, namingContext: contexts.sort((a, b) => (b?.key.length ?? 0) - (a?.key.length ?? 0))[0] };
  }

  /** Differs once the base is another entry, or none. */
  private async identifyBase(link: FeedConnection): Promise<string> {
    const entry = await link.read(this.base.text, ["entryUUID", "nsUniqueId"]);
    this.isBaseMissing = entry === undefined;
    return entry === undefined ? "none" : JSON.stringify(entry.attributes.map(({ values }) => values));
  }

  /** Tells the listener why the attempt has ended, and returns how long to wait before the next. */
  private giveUp(reason: Refusal): number {
    const { attempted, liveSince } = this;
    const cause = reason.message;
    this.attempted = undefined;
    this.liveSince = undefined;
    if (liveSince !== undefined && performance.now() - liveSince >= STEADY_MS) this.backOff.reset();
    if (reason instanceof UuidIndexFull) this.overflow = reason;
    if (reason instanceof ResyncRequired || reason instanceof UuidIndexFull) this.sync = undefined;

    const isAnswer = reason instanceof ResultRefusal && !isTransient(reason.result);
    if (liveSince === undefined && (reason instanceof FeedRefused || isAnswer)) {
      if (this.request.kind === "auto" && attempted !== undefined) {
        this.refusals.set(attempted, cause);
        return 0;
      }
      this.refusals.clear();
      const need = this.groupsBase === undefined ? "" : `; memberOf needs a feed of all of ${this.groupsBase.text}`;
      this.logOnce("refused", `no change feed, so only ttl keeps answers fresh: ${cause}${need}`);
      this.listener.refused(cause);
      return this.isBaseMissing ? this.backOff.nextMs() : REFUSED_RETRY_MS * (0.9 + Math.random() / 5);
    }
    this.refusals.clear();
    this.logOnce("down", `the change feed is down: ${cause}`);
    this.listener.down(cause);
    return Math.max(this.backOff.nextMs(), this.client.servers.backOffMs);
  }

  private logOnce(state: string, message: string): void {
    if (this.lastLogged !== state) this.log.warn(message);
    this.lastLogged = state;
  }

  /** A message that is half handled when the feed stops runs to its end, unheard. */
  private readonly gate: FeedContext["listener"] = {
    changed: (type, dn, members) => (this.isStopped ? undefined : this.listener.changed(type, dn, members)),
    moved: (from, to) => (this.isStopped ? undefined : this.listener.moved(from, to)),
  };
}
