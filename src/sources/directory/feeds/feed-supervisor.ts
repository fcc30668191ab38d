import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { type DnKey, dnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import { DIRSYNC } from "../../../ldap/protocol/dirsync-messages.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import { isTransient } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import type { Connection } from "../client/connection.js";
import { asRefusal, ResultRefusal } from "../client/failures.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { GrantFacts, ServerKind } from "../grants.js";
import { readAccountDigest } from "./account-digest.js";
import type { ChangeFeed } from "./change-feed.js";
import { DOWN_ADVICE, feedAdvice } from "./feed-advice.js";
import { FeedConnection } from "./feed-connection.js";
import { FeedNotOffered, FeedRefused, ResyncRequired, UuidIndexFull } from "./feed-failures.js";
import type { ChangeListener, FeedListener } from "./feed-listener.js";
import { FEED_KINDS, FEEDS, type FeedKind } from "./registry.js";

export interface FeedRequest {
  base: string;
  kind: FeedKind | "auto";
  heartbeatMs: number;
  pollIntervalMs: number;
  /** For a feed's list of DNs. */
  maxIndexBytes: number;
  /**
   * Follow the whole naming context, since a group anywhere in it can change the entries below the base. With
   * "preferred", the base alone is followed if the server will not give more.
   */
  wholeContext?: "required" | "preferred";
}

const REFUSED_RETRY_MS = 60_000;
/** The back-off is reset only by a feed that has stayed live this long. */
const STEADY_MS = 2000;
/** A feed of the naming context that breaks this often in a row before it is live counts as refused. */
const MAX_CONTEXT_FAILURES = 3;

interface Attempt {
  readonly kind: FeedKind;
  readonly base: Dn;
}

/** Keeps a change feed running on the server that the client reads from: chooses its kind, checks it, and reconnects. */
export class FeedSupervisor {
  private readonly base: Dn;
  private readonly backOff = new BackOff();
  private readonly stopping = new AbortController();
  private isStarted = false;
  /** While it is, a refused feed is tried again soon, since the base may be created at any moment. */
  private isBaseMissing = false;
  private server: ServerKind = "openldap";
  private baseOnlyWarning: Problem | undefined;
  /** Why a kind cannot follow the naming context, and until when that server is not asked for it again. */
  private readonly contextRefusals = new Map<FeedKind, { reason: Refusal; moveCount: number; until: number }>();
  private contextFailureCount = 0;
  private accountDn: Dn | undefined;
  private accountDigest: string | undefined;
  private connection: FeedConnection | undefined;
  private liveSince: number | undefined;
  /** Kinds that the server has just refused, with the reason. */
  private readonly refusals = new Map<FeedKind, Refusal>();
  /** What the last of them was asked to follow. */
  private refusedBase: Dn;
  private readonly feeds = new Map<FeedKind, ChangeFeed>(FEED_KINDS.map((kind) => [kind, new FEEDS[kind]()]));
  private attempted: Attempt | undefined;
  /** How things stood when the feed was last heard. */
  private lastHeard:
    | { kind: FeedKind; base: DnKey; moveCount: number; baseId: string; answerCount: number }
    | undefined;

  constructor(
    private readonly client: LdapClient,
    private readonly request: FeedRequest,
    private readonly listener: FeedListener,
    private readonly schema: Schema,
    private readonly log: Logger,
  ) {
    this.base = { text: request.base, key: dnKey(request.base, schema) };
    this.refusedBase = this.base;
  }

  /** What the live feed lacks. */
  get warnings(): (Problem | undefined)[] {
    const { attempted } = this;
    const ofFeed = attempted && this.feeds.get(attempted.kind)?.warning?.(this.adviceFacts(attempted.base));
    return [this.baseOnlyWarning, ofFeed];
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

  /** Ends the feed, so that it starts afresh. */
  restart(cause: string): void {
    this.lastHeard = undefined;
    this.connection?.close(new ResyncRequired(cause));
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
    const base = (this.wantsContext(kind) && namingContext) || this.base;
    const boundDn = dnOrNone(this.client.servers.accountDn ?? "", this.schema);
    this.accountDn = boundDn?.key
      ? boundDn
      : namingContext && (await feed.findAccount?.(connection, namingContext, this.schema));
    const accountDigest = await readAccountDigest(connection, this.accountDn);
    if (accountDigest !== this.accountDigest) this.lastHeard = undefined;
    this.accountDigest = accountDigest;
    const last = this.lastHeard;
    let answerCount = this.client.answerCount;
    let wasAsking = false;

    this.attempted = { kind, base };
    const mayResume =
      last?.kind === kind && last.base === base.key && last.moveCount === moveCount && last.baseId === baseId;
    // A fresh start replaces what the listener knows of groups, so after it no earlier feed may be resumed.
    if (!mayResume) this.lastHeard = undefined;
    const start = await feed.begin({
      connection,
      client: this.client,
      isOpenLdap: this.server === "openldap",
      accountDn: this.accountDn,
      base,
      namingContext,
      mayResume,
      maxIndexBytes: this.request.maxIndexBytes,
      pollIntervalMs: this.request.pollIntervalMs,
      listener: this.untilStopped,
      schema: this.schema,
      checkAccount: () => this.checkAccount(connection),
      onSubscribed: () => {
        answerCount = this.client.answerCount;
        wasAsking = this.client.inFlight > 0;
      },
    });
    // A catch-up reports only final states. An entry fetched while the feed was down may show one that came and went.
    const hasFetchedSince = answerCount !== last?.answerCount || wasAsking;
    const resumed = start === "caught_up" ? !hasFetchedSince : start !== "fresh";

    connection.checkOpen();
    const heard = { kind, base: base.key, moveCount, baseId, answerCount };
    this.lastHeard = heard;
    this.liveSince = performance.now();
    this.refusals.clear();
    this.contextFailureCount = 0;
    this.listener.live(kind, resumed, base.key !== namingContext?.key);
    if (namingContext === undefined || base.key === namingContext.key) this.baseOnlyWarning = undefined;
    else if (!resumed) this.warnOfBaseOnly(kind, namingContext);

    for (;;) {
      await connection.sleep(this.request.heartbeatMs);
      answerCount = this.client.answerCount;
      await this.checkAccount(connection);
      await feed.heartbeat?.();
      const askedAt = performance.now();
      // No sync feed reports the rename of an entry above the base.
      if ((await this.identifyBase(connection)) !== baseId) throw new ResyncRequired("the base entry has come or gone");
      connection.checkOpen();
      heard.answerCount = answerCount;
      this.listener.heard(performance.now() - askedAt);
    }
  }

  private wantsContext(kind: FeedKind): boolean {
    const { request, client } = this;
    const refusal = this.contextRefusals.get(kind);
    const isRefused = refusal?.moveCount === client.servers.moveCount && performance.now() < refusal.until;
    return request.wholeContext !== undefined && !isRefused;
  }

  private warnOfBaseOnly(kind: FeedKind, namingContext: Dn): void {
    const reason = this.contextRefusals.get(kind)?.reason;
    if (reason === undefined) return;
    const effect = `only base_dn is followed, not the groups elsewhere in ${namingContext.text}`;
    const advice = feedAdvice(reason, this.adviceFacts(namingContext));
    this.baseOnlyWarning = { cause: `${effect}: ${reason.message}`, advice };
    this.log.warn({ cause: reason.message, advice }, effect);
  }

  /** Also at each heartbeat, because the entry may lie outside what is followed, and memberOf changes with no event. */
  private async checkAccount(connection: FeedConnection): Promise<void> {
    const digest = await readAccountDigest(connection, this.accountDn);
    connection.checkOpen();
    if (digest !== this.accountDigest) this.listener.accountChanged();
  }

  private async choose(
    connection: FeedConnection,
  ): Promise<{ kind: FeedKind; feed: ChangeFeed; namingContext: Dn | undefined }> {
    const rootDse = await connection.read("", ["supportedControl", "namingContexts", "objectClass"]);
    const isOpenLdap = valuesOf(rootDse, "objectclass", this.schema).includes("OpenLDAProotDSE");
    const supported = valuesOf(rootDse, "supportedcontrol", this.schema);
    this.server = supported.includes(DIRSYNC) ? "active_directory" : isOpenLdap ? "openldap" : "389";
    // A kind that was asked for by name is tried even if access rules hide the list.
    const [kind, feed] =
      [...this.feeds].find(([kind, { control }]) => {
        if (this.request.kind === "auto") return supported.includes(control) && !this.refusals.has(kind);
        return kind === this.request.kind && (supported.includes(control) || supported.length === 0);
      }) ?? [];
    if (kind === undefined || feed === undefined) {
      const wanted = this.request.kind === "auto" ? "change feed" : `${this.request.kind} feed`;
      throw new FeedNotOffered(`the directory offers no ${wanted}`);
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
    this.attempted = undefined;
    this.liveSince = undefined;
    if (liveSince !== undefined && performance.now() - liveSince >= STEADY_MS) this.backOff.reset();
    if (attempted !== undefined) this.feeds.get(attempted.kind)?.ended?.(reason);

    const isAnswer = reason instanceof ResultRefusal && !isTransient(reason.result);
    const isRefused = liveSince === undefined && (reason instanceof FeedRefused || isAnswer);
    if (attempted !== undefined && liveSince === undefined && this.fallsBackToBase(attempted, reason, isRefused))
      return 0;
    if (isRefused && attempted !== undefined) {
      this.refusals.set(attempted.kind, reason);
      this.refusedBase = attempted.base;
      if (this.request.kind === "auto") return 0;
    }
    const refusals = [...this.refusals.values()];
    this.refusals.clear();
    if (!isRefused) {
      this.listener.down(reason.message, DOWN_ADVICE);
      return Math.max(this.backOff.nextMs(), this.client.servers.backOffMs);
    }
    this.reportRefusal(refusals.length > 0 ? refusals : [reason], refusals.length > 0 ? this.refusedBase : this.base);
    this.contextRefusals.clear();
    return this.isBaseMissing ? this.backOff.nextMs() : REFUSED_RETRY_MS * (0.9 + Math.random() / 5);
  }

  /** Says whether the base alone should be tried, after this attempt has failed to become live. */
  private fallsBackToBase({ kind, base }: Attempt, reason: Refusal, isRefused: boolean): boolean {
    if (this.request.wholeContext !== "preferred" || base.key === this.base.key) return false;
    if (!isRefused && ++this.contextFailureCount < MAX_CONTEXT_FAILURES) return false;
    const until = reason instanceof UuidIndexFull ? Infinity : performance.now() + REFUSED_RETRY_MS;
    this.contextRefusals.set(kind, { reason, moveCount: this.client.servers.moveCount, until });
    return true;
  }

  private reportRefusal(reasons: readonly Refusal[], base: Dn): void {
    const causes = reasons.map(({ message }) => message);
    if (base.key !== this.base.key) causes.push(`memberOf needs a feed of all of ${base.text}`);
    const advice = new Set(reasons.map((reason) => feedAdvice(reason, this.adviceFacts(base))));
    this.listener.refused(causes.join("; "), [...advice].join("; "));
  }

  private adviceFacts(base: Dn): GrantFacts {
    return { server: this.server, accountDn: this.accountDn?.text, base: base.text };
  }

  /** A feed may be in the middle of a message when it is stopped. What it reports after that is dropped. */
  private readonly untilStopped: ChangeListener = {
    changed: (type, dn, members, details) => {
      if (this.isStopped) return undefined;
      // A failure of this read is left to the next heartbeat.
      if (dn.key === this.accountDn?.key && this.connection) this.checkAccount(this.connection).catch(() => {});
      return this.listener.changed(type, dn, members, details);
    },
    updated: (dn, update) => (this.isStopped ? undefined : this.listener.updated(dn, update)),
    pollStarted: () => this.listener.pollStarted(),
    pollEnded: (hasChanged, mayBeGone) => (this.isStopped ? undefined : this.listener.pollEnded(hasChanged, mayBeGone)),
    deletionsHidden: (advice) => (this.isStopped ? undefined : this.listener.deletionsHidden(advice)),
    moved: (from, to, isSure) => {
      if (this.isStopped) return undefined;
      // The server may have rewritten the account's own references.
      if (this.connection) this.checkAccount(this.connection).catch(() => {});
      return this.listener.moved(from, to, isSure);
    },
    lostUnknownMembers: () => (this.isStopped ? undefined : this.listener.lostUnknownMembers()),
    missedGroups: () => this.listener.missedGroups(),
    changedUnseen: () => (this.isStopped ? undefined : this.listener.changedUnseen()),
    forgetGroups: () => this.listener.forgetGroups(),
    foundGroup: (dn, members, urls) => this.listener.foundGroup(dn, members, urls),
  };
}
