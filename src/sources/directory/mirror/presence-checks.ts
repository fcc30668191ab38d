import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { IntColumn } from "../../../columns/column.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { FilterNode } from "../../../ldap/filter/filter-parser.js";
import { covers } from "../../../ldap/schema/description-set.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Work } from "../../../ldap/work.js";
import { YieldCounter } from "../../../ldap/work.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { EncodedEntryView } from "../../../wire/entry-view.js";
import { asBuffer } from "../../../wire/message-reader.js";
import { isLastingRefusal } from "../client/failures.js";
import { forEachEntry } from "../client/for-each-entry.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { EntryReader } from "../entries/entry-reader.js";
import type { Freshness } from "../freshness.js";
import type { DirectoryProfile } from "../profile.js";

export interface PresenceChecksDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "search">;
  readonly reader: EntryReader;
  readonly freshness: Freshness;
  readonly profile: DirectoryProfile;
  readonly base: Dn;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  /** Whether the mirror would find a cached entry with this key. */
  readonly isListed: (key: DnKey) => boolean;
  /** Ends in a call of `probe`. */
  readonly queueRefetch: (dn: Dn) => void;
}

/** Stands for the filter (attribute=*), or for its negation. */
export interface PresenceTest {
  /** The type's first name, in lower case. */
  readonly attribute: string;
  readonly isNegated: boolean;
}

/** Whether the directory and the mirror find the same entries for a test. */
export type Agreement = "agrees" | "differs" | "unknown";

interface Check extends PresenceTest {
  agreement: Agreement;
  checkedAt: number;
  isWanted: boolean;
  isRunning?: boolean;
}

const MAX_CHECKS = 64;
/** Up to this many entries that seem to differ are read again, since each may just have changed. */
const MAX_SUSPECTS = 1000;
/** After a listing, the next waits this many times as long as it took. */
const PAUSE_FACTOR = 2;
const RETRY_MS = 10_000;

/**
 * Finds out whether the mirror can judge a filter on an attribute. Access rules grant reading and searching
 * separately, so the directory may match values that we cannot read, or refuse to match values that we can. Either
 * shows when the directory lists the entries that have the attribute, or, for a filter that negates it, those that do
 * not.
 */
export class PresenceChecks {
  private readonly checks = new Map<string, Check>();
  private running: Promise<void> | undefined;
  private pausedUntil = 0;

  constructor(private readonly deps: PresenceChecksDeps) {}

  /** The attributes on which searches go to the directory for this reason. */
  get differing(): string[] {
    const differing = [...this.checks.values()].filter(({ agreement }) => agreement === "differs");
    return [...new Set(differing.map(({ attribute }) => attribute))];
  }

  /** It has the tests checked that are new, or near `max_age`. */
  agreementOn(tests: readonly PresenceTest[]): Agreement {
    const all = tests.map((test) => this.agreementOnOne(test));
    return all.includes("differs") ? "differs" : all.includes("unknown") ? "unknown" : "agrees";
  }

  /** After entries have come that were not probed. A difference stands until a listing shows otherwise. */
  recheckAll(): void {
    for (const [id, { attribute, isNegated, agreement }] of this.checks) {
      const kept = agreement === "differs" ? agreement : "unknown";
      this.checks.set(id, {
        attribute,
        isNegated,
        agreement: kept,
        checkedAt: -Infinity,
        isWanted: kept !== "differs",
      });
    }
  }

  /** Call it only while the mirror is whole. Resolves when the listing under way has ended. */
  async checkNext(): Promise<void> {
    const isFree = this.running === undefined && this.deps.clock.now() >= this.pausedUntil;
    const check = isFree ? [...this.checks.values()].find(({ isWanted }) => isWanted) : undefined;
    if (check !== undefined) this.running = this.run(check);
    await this.running;
  }

  /** As `checkNext`, but for all that are wanted, and with no pause between them. */
  async checkAll(): Promise<void> {
    for (const check of [...this.checks.values()]) {
      await this.running;
      if (check.isWanted) this.running = this.run(check);
    }
    await this.running;
  }

  /** Asks the directory whether a changed entry still fits what the listings showed. */
  async probe(dn: Dn, encoded: Uint8Array): Promise<void> {
    const checks = [...this.checks.values()].filter(({ agreement, isRunning }) => isRunning || agreement !== "differs");
    if (await this.fits(dn, encoded, checks)) return;
    for (const check of checks) if (!(await this.fits(dn, encoded, [check]))) this.conclude(check, "differs");
  }

  private agreementOnOne({ attribute, isNegated }: PresenceTest): Agreement {
    const { freshness, clock } = this.deps;
    const id = `${attribute} ${isNegated}`;
    const check = this.checks.get(id);
    if (check === undefined) {
      if (this.checks.size < MAX_CHECKS)
        this.checks.set(id, { attribute, isNegated, agreement: "unknown", checkedAt: -Infinity, isWanted: true });
      return "unknown";
    }
    const { agreement, checkedAt } = check;
    const isRetryDue = agreement === "unknown" && clock.now() > checkedAt + RETRY_MS;
    // Without a live feed, no changed entry is probed in time.
    const isHalfway = !freshness.isLive && clock.now() > checkedAt + freshness.ttlMs / 2;
    check.isWanted ||= isRetryDue || isHalfway || freshness.isRefreshDue(checkedAt, 0);
    const age = freshness.isUpToDate ? freshness.ageOf(checkedAt) : freshness.unverifiedAgeOf(checkedAt);
    return agreement === "agrees" && age !== "current" ? "unknown" : agreement;
  }

  private async run(check: Check): Promise<void> {
    const { reader, clock, scheduler, queueRefetch } = this.deps;
    const startedAt = clock.now();
    const { checkedAt } = check;
    check.isRunning = true;
    try {
      const suspects = await scheduler.run(this.suspectsIn(check));
      // The copy may have missed a change.
      for (const dn of suspects ?? []) await reader.fetch(dn);
      // Otherwise a probe has found a difference meanwhile.
      if (check.checkedAt === checkedAt) this.conclude(check, suspects === undefined ? "differs" : "agrees");
      for (const dn of suspects ?? []) queueRefetch(dn);
    } catch (error) {
      // A limit on unindexed searches, for example, will refuse it again.
      if (isLastingRefusal(error)) this.conclude(check, "differs");
      else if (check.agreement === "unknown") this.conclude(check, "unknown");
      else check.isWanted = false;
    }
    check.isRunning = false;
    this.pausedUntil = clock.now() + PAUSE_FACTOR * (clock.now() - startedAt);
    this.running = undefined;
  }

  private conclude(check: Check, agreement: Agreement): void {
    Object.assign(check, { agreement, checkedAt: this.deps.clock.now(), isWanted: false });
  }

  /** The entries on which the listing and the mirror disagree. Undefined if they are too many, or it was cut short. */
  private *suspectsIn(test: PresenceTest): Steps<Dn[] | undefined> {
    const { cache, client, base, schema, isListed } = this.deps;
    const suspects: Dn[] = [];
    const isFound = new IntColumn();
    const request = { base: base.text, scope: "subtree", filter: filterOf(test), attributes: ["1.1"] } as const;
    const end = yield* forEachEntry(client.search({ ...request, sizeLimit: 0 }), ({ dn: text }) => {
      const dn = dnOrNone(text, schema);
      const info = dn && cache.infoOf(dn.key);
      if (info !== undefined) isFound.set(info.hint, 1);
      else if (dn !== undefined && isListed(dn.key)) suspects.push(dn);
      return suspects.length <= MAX_SUSPECTS;
    });
    if (end === "size_limit") return undefined;

    for (const held of cache.scan(base.key, "subtree")) {
      const passes = held !== undefined && this.passes(held.encoded, test);
      const dn = held && dnOrNone(dnOfEncoded(held.encoded), schema);
      const info = dn && isListed(dn.key) ? cache.infoOf(dn.key) : undefined;
      if (dn && info && passes !== (isFound.get(info.hint) === 1) && suspects.push(dn) > MAX_SUSPECTS) return undefined;
      yield;
    }
    return suspects;
  }

  private async fits(dn: Dn, encoded: Uint8Array, tests: readonly PresenceTest[]): Promise<boolean> {
    const passed = tests.filter((test) => this.passes(encoded, test)).map(filterOf);
    const failed = tests.filter((test) => !this.passes(encoded, test)).map(filterOf);
    try {
      const [matchesPassed, matchesFailed] = await Promise.all([
        passed.length > 0 ? this.matches(dn, { kind: "and", filters: passed }) : undefined,
        failed.length > 0 ? this.matches(dn, { kind: "or", filters: failed }) : undefined,
      ]);
      return matchesPassed !== false && matchesFailed !== true;
    } catch (error) {
      if (isLastingRefusal(error)) return false;
      throw error;
    }
  }

  /** Undefined if the entry has gone meanwhile. */
  private async matches({ text }: Dn, filter: FilterNode): Promise<boolean | undefined> {
    const pages = this.deps.client.search({ base: text, scope: "base", filter, attributes: ["1.1"], sizeLimit: 0 });
    for await (const { entries, end } of pages) {
      if (entries.length > 0) return true;
      if (end === "no_such_base") return undefined;
    }
    return false;
  }

  private passes(encoded: Uint8Array, { attribute, isNegated }: PresenceTest): boolean {
    const { loose } = this.deps.profile.schema;
    const wanted = loose.describe(attribute);
    for (const { name } of new EncodedEntryView(asBuffer(encoded)).attributes)
      if (covers(wanted, loose.describe(name))) return !isNegated;
    return isNegated;
  }
}

/** The tests on which the directory must agree with the mirror before that may judge the filter. */
export function* presenceTestsFor(filter: FilterNode, schema: Schema): Work<PresenceTest[]> {
  const tests = new Map<string, PresenceTest>();
  const counter = new YieldCounter();
  const parts: (readonly [FilterNode, boolean])[] = [[filter, false]];
  for (const [node, isNegated] of parts) {
    if (node.kind === "not") {
      parts.push([node.filter, !isNegated]);
    } else if ("filters" in node) {
      for (const part of node.filters) parts.push([part, isNegated]);
    } else {
      for (const attribute of schema.withSubtypes(schema.describe(node.attribute ?? "").type.name)) {
        tests.set(attribute, { attribute, isNegated: false });
        if (isNegated) tests.set(`!${attribute}`, { attribute, isNegated });
      }
    }
    if (counter.shouldYieldAfter()) yield;
  }
  return [...tests.values()];
}

function filterOf({ attribute, isNegated }: PresenceTest): FilterNode {
  const present: FilterNode = { kind: "present", attribute };
  return isNegated ? { kind: "not", filter: present } : present;
}
