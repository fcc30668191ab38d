import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Dn } from "../../../cache/record.js";
import { dnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import { isTransient } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Connection } from "../client/connection.js";
import { asRefusal, ResultRefusal } from "../client/failures.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { ChangeFeed } from "./change-feed.js";
import { FeedConnection } from "./feed-connection.js";
import { dnOrNone } from "./feed-entries.js";
import { FeedRefused, ResyncRequired } from "./feed-failures.js";
import type { ChangeListener, FeedListener } from "./feed-listener.js";
import { FEED_KINDS, FEEDS, type FeedKind } from "./registry.js";

export interface FeedRequest {
  base: string;
  kind: FeedKind | "auto";
  heartbeatMs: number;
  /** For a sync feed's list of DNs. */
  maxIndexBytes: number;
  /** Follow the whole naming context, since a group anywhere in it can change the entries below the base. */
  needsGroups?: boolean;
}

const REFUSED_RETRY_MS = 60_000;
/** The back-off is reset only by a feed that has stayed live this long. */
const STEADY_MS = 2000;

/** Keeps a change feed running on the server that the client reads from: chooses its kind, checks it, and reconnects. */
export class FeedSupervisor {
  private readonly base: Dn;
  private readonly backOff = new BackOff();
  private readonly stopping = new AbortController();
  private isStarted = false;
  /** While it is, a refused feed is tried again soon, since the base may be created at any moment. */
  private isBaseMissing = false;
  /** What is followed in place of the base, if anything is. */
  private groupsBase: Dn | undefined;
  private connection: FeedConnection | undefined;
  private liveSince: number | undefined;
  private lastLogged: string | undefined;
  /** Kinds that the server has just refused, with the cause. */
  private readonly refusals = new Map<FeedKind, string>();
  private readonly feeds = new Map<FeedKind, ChangeFeed>(FEED_KINDS.map((kind) => [kind, new FEEDS[kind]()]));
  private attempted: FeedKind | undefined;
  /** How things stood when the feed was last heard. */
  private lastHeard: { kind: FeedKind; moveCount: number; baseId: string; answerCount: number } | undefined;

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

  /** It cannot be started again, and the listener hears nothing more. */
  stop(): void {
    this.stopping.abort();
    this.connection?.close(new Refusal("cancelled", "the change feed was stopped"));
  }

  private get isStopped(): boolean {
    return this.stopping.signal.aborted;
  }

  private async run(): Promise<void> {
    while (!this.isStopped) {
      let opened: Connection | undefined;
      let delayMs = 0;
      try {
        opened = await this.client.servers.connect();
        this.connection = new FeedConnection(opened, this.client.servers.settings.timeoutMs, this.schema);
        if (!this.isStopped) await this.follow(this.connection);
      } catch (error) {
        if (!this.isStopped) delayMs = this.onFailure(asRefusal(error));
      }
      opened?.close();
      // The listener may still be handling an event.
      await opened?.reading;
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
  private async follow(connection: FeedConnection): Promise<never> {
    const { moveCount } = this.client.servers;
    const { kind, feed, namingContext } = await this.choose(connection);
    const baseId = await this.identifyBase(connection);
    const base = (this.request.needsGroups && namingContext) || this.base;
    this.groupsBase = base.key === this.base.key ? undefined : base;
    const last = this.lastHeard;
    let answerCount = this.client.answerCount;
    let wasAsking = false;

    this.attempted = kind;
    const start = await feed.begin({
      connection,
      base,
      namingContext,
      mayResume: last?.kind === kind && last.moveCount === moveCount && last.baseId === baseId,
      maxIndexBytes: this.request.maxIndexBytes,
      listener: this.untilStopped,
      schema: this.schema,
      onSubscribed: () => {
        answerCount = this.client.answerCount;
        wasAsking = this.client.inFlight > 0;
      },
    });
    // A catch-up reports only final states. An entry fetched while the feed was down may show one that came and went.
    const hasFetchedSince = answerCount !== last?.answerCount || wasAsking;
    const resumed = start === "unchanged" || (start === "caught_up" && !hasFetchedSince);

    connection.checkOpen();
    this.lastHeard = { kind, moveCount, baseId, answerCount };
    this.liveSince = performance.now();
    this.refusals.clear();
    this.lastLogged = undefined;
    this.listener.live(kind, resumed);

    for (;;) {
      await connection.sleep(this.request.heartbeatMs);
      answerCount = this.client.answerCount;
      // No sync feed reports the rename of an entry above the base.
      if ((await this.identifyBase(connection)) !== baseId) throw new ResyncRequired("the base entry has come or gone");
      connection.checkOpen();
      this.lastHeard.answerCount = answerCount;
      this.listener.heard();
    }
  }

  private async choose(
    connection: FeedConnection,
  ): Promise<{ kind: FeedKind; feed: ChangeFeed; namingContext: Dn | undefined }> {
    const rootDse = await connection.read("", ["supportedControl", "namingContexts"]);
    const supported = valuesOf(rootDse, "supportedcontrol", this.schema);
    // A kind that was asked for by name is tried even if access rules hide the list.
    const [kind, feed] =
      [...this.feeds].find(([kind, { control }]) => {
        if (this.request.kind === "auto") return supported.includes(control) && !this.refusals.has(kind);
        return kind === this.request.kind && (supported.includes(control) || supported.length === 0);
      }) ?? [];
    if (kind === undefined || feed === undefined) {
      const wanted = this.request.kind === "auto" ? "change feed" : `${this.request.kind} feed`;
      throw new FeedRefused([...this.refusals.values()].join("; ") || `the directory offers no ${wanted}`);
    }
    const contexts = valuesOf(rootDse, "namingcontexts", this.schema)
      .map((text) => dnOrNone(text, this.schema))
      .filter((dn) => dn !== undefined && dn.key !== "" && isAtOrBelow(this.base.key, dn.key));
    return { kind, feed, namingContext: contexts.sort((a, b) => (b?.key.length ?? 0) - (a?.key.length ?? 0))[0] };
  }

  /** A value that changes when the base entry is created, replaced or deleted. */
  private async identifyBase(connection: FeedConnection): Promise<string> {
    const entry = await connection.read(this.base.text, ["entryUUID", "nsUniqueId"]);
    this.isBaseMissing = entry === undefined;
    return entry === undefined ? "none" : JSON.stringify(entry.attributes.map(({ values }) => values));
  }

  /** Tells the listener why the attempt has ended, and returns how long to wait before the next. */
  private onFailure(reason: Refusal): number {
    const { attempted, liveSince } = this;
    const cause = reason.message;
    this.attempted = undefined;
    this.liveSince = undefined;
    if (liveSince !== undefined && performance.now() - liveSince >= STEADY_MS) this.backOff.reset();
    if (attempted !== undefined) this.feeds.get(attempted)?.ended?.(reason);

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

  /** A feed may be in the middle of a message when it is stopped. What it reports after that is dropped. */
  private readonly untilStopped: ChangeListener = {
    changed: (type, dn, members) => (this.isStopped ? undefined : this.listener.changed(type, dn, members)),
    moved: (from, to) => (this.isStopped ? undefined : this.listener.moved(from, to)),
  };
}
