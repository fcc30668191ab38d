import { dnOrNone } from "../../../cache/record.js";
import { NONE } from "../../../columns/column.js";
import type { Entry } from "../../../ldap/entry.js";
import { EVERY_ENTRY } from "../../../ldap/filter/filter-parser.js";
import { UUID_BYTES } from "../../../ldap/protocol/sync-messages.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Page } from "../client/ldap-client.js";
import type { FeedContext } from "./change-feed.js";
import { ResyncRequired } from "./feed-failures.js";
import type { UuidToDnIndex } from "./uuid-to-dn-index.js";

/** Where a server keeps the UUID by which its feed names an entry. */
export interface UuidAttribute {
  readonly name: string;
  /** The UUID of an entry that was fetched with this attribute alone. */
  read(entry: Entry): Buffer | undefined;
}

export const ENTRY_UUID: UuidAttribute = {
  name: "entryUUID",
  read({ attributes }: Entry): Buffer | undefined {
    const uuid = Buffer.from(attributes[0]?.values[0]?.replaceAll("-", "") ?? "", "hex");
    return uuid.length === UUID_BYTES ? uuid : undefined;
  },
};

/** What a feed that polls supplies, since it learns of a change only at its next poll, and of some changes never. */
export interface AuditSource {
  /** The entries with their UUIDs. It throws unless it has listed them all. */
  pages(): AsyncIterable<Page>;
  /** Resolves once every change from before the call has been reported. */
  catchUp(): Promise<void>;
  exists(uuid: Buffer): Promise<boolean>;
}

/** After a listing, the next waits this many times as long as it took, so listings run for at most 2% of the time. */
const PAUSE_FACTOR = 50;
const MIN_PAUSE_MS = 2000;
/** A listing for which there is no evidence waits this many times as long again. */
const ROUTINE_FACTOR = 15;
/** How long the feed gets to report a change that the listing has already shown. */
const SETTLE_MS = 500;
/** The limit on each of a listing's two sets. */
const MAX_TRACKED = 100_000;
/** How many unexplained entries are read again, to see whether they were deleted before a poll could report them. */
const MAX_REREAD = 100;

interface Target {
  readonly context: FeedContext;
  readonly uuids: UuidToDnIndex;
  readonly source: AuditSource | undefined;
  isDue: boolean;
  isRunning: boolean;
  isRoutineDue: boolean;
}

/**
 * Compares a feed's index with a listing of the entries that the account sees now.
 *
 * An entry that is missing from the listing is reported as removed. One that is there with no event to explain it shows
 * that the account sees more than its feed does, so the feed starts afresh. One instance lasts across connections.
 */
export class UuidAudit {
  private target: Target | undefined;
  private nextAt = 0;
  private nextRoutineAt = 0;
  /** The UUIDs that the feed has reported during the listing that is under way. */
  private reported: Set<string> | undefined;
  /** The entry for which the feed last started afresh. */
  private lastUnexplained: string | undefined;

  constructor(private readonly attribute: UuidAttribute) {}

  /** Call it once the feed's index is complete. From then on, the feed must mark each entry that it reports as present. */
  attach(context: FeedContext, uuids: UuidToDnIndex, source?: AuditSource): void {
    this.target = { context, uuids, source, isDue: false, isRunning: false, isRoutineDue: false };
    this.nextRoutineAt = Math.max(this.nextRoutineAt, performance.now() + ROUTINE_FACTOR * MIN_PAUSE_MS);
  }

  detach(): void {
    this.target = undefined;
    this.reported = undefined;
  }

  entryReported(uuid: Buffer): void {
    if (this.reported !== undefined && this.reported.size < MAX_TRACKED) this.reported.add(uuid.toString("latin1"));
  }

  /** A listing begins after this call, as soon as the rate limit allows. */
  request(): void {
    const { target } = this;
    if (target === undefined) return;
    target.isDue = true;
    // It fails only when the connection has closed, which the feed reports.
    if (!target.isRunning) this.run(target).catch(() => {});
  }

  /** As `request`, at a much lower rate. */
  requestRoutine(): void {
    const { target } = this;
    if (target === undefined || target.isRoutineDue) return;
    target.isRoutineDue = true;
    this.waitForRoutine(target).catch(() => {});
  }

  private async waitForRoutine(target: Target): Promise<void> {
    while (target.isRoutineDue && performance.now() < this.nextRoutineAt) {
      await target.context.connection.sleep(this.nextRoutineAt - performance.now());
    }
    if (target.isRoutineDue && target === this.target) this.request();
  }

  private async run(target: Target): Promise<void> {
    const { context, uuids, source } = target;
    target.isRunning = true;
    while (target.isDue) {
      await context.connection.sleep(Math.max(0, this.nextAt - performance.now()));
      target.isDue = false;
      target.isRoutineDue = false;
      // Until its duration is known, so that no routine listing follows this one at once.
      this.nextRoutineAt = performance.now() + ROUTINE_FACTOR * MIN_PAUSE_MS;
      const reported = new Set<string>();
      this.reported = reported;
      const startedAt = performance.now();
      const unexplained = await this.list(target).catch(() => undefined);
      const pauseMs = Math.max(MIN_PAUSE_MS, PAUSE_FACTOR * (performance.now() - startedAt));
      this.nextAt = performance.now() + pauseMs;
      this.nextRoutineAt = performance.now() + ROUTINE_FACTOR * pauseMs;
      if (unexplained === undefined) {
        target.isDue = true;
      } else {
        // A listing can miss an entry that moves meanwhile.
        await source?.catchUp();
        await context.connection.inOrder(removeAbsentees(context, uuids));
        if (source !== undefined) await dropVanished(unexplained, reported, source);
        else if (unexplained.size > 0) await context.connection.sleep(SETTLE_MS);
        await context.connection.inOrder(this.checkExplained(unexplained, reported));
      }
      if (this.reported === reported) this.reported = undefined;
    }
    target.isRunning = false;
  }

  /** Marks the listed entries as present, and returns those that the index has otherwise. Undefined if cut short. */
  private async list({ context, uuids, source }: Target): Promise<Set<string> | undefined> {
    const { client, connection, base, schema } = context;
    const { attribute } = this;
    const unexplained = new Set<string>();
    function* compare(entries: readonly Entry[]): Steps<void> {
      for (const entry of entries) {
        yield;
        const dn = dnOrNone(entry.dn, schema);
        if (dn === undefined) continue;
        // Access rules may hide the attribute, though the feed's own messages carry the UUID.
        const uuid = attribute.read(entry);
        const row = uuid === undefined ? uuids.named(dn) : uuids.find(uuid);
        if (row !== NONE) uuids.markPresent(row);
        const isKnown = row !== NONE && uuids.dnOf(row).key === dn.key;
        if (!isKnown && unexplained.size < MAX_TRACKED) unexplained.add(uuid?.toString("latin1") ?? dn.text);
      }
    }

    uuids.beginRound();
    const request = {
      base: base.text,
      scope: "subtree",
      filter: EVERY_ENTRY,
      sizeLimit: 0,
      manageDsaIt: true,
    } as const;
    for await (const { entries, end } of source?.pages() ??
      client.search({ ...request, attributes: [attribute.name] })) {
      await connection.inOrder(compare(entries));
      if (end === "size_limit") return undefined;
    }
    return unexplained;
  }

  private *checkExplained(unexplained: ReadonlySet<string>, reported: ReadonlySet<string>): Steps<void> {
    // The last fresh start did not bring this entry, so it lies where no feed reaches, as in a glued database.
    if (this.lastUnexplained !== undefined && unexplained.has(this.lastUnexplained)) return;
    for (const id of unexplained) {
      yield;
      if (reported.has(id)) continue;
      this.lastUnexplained = id;
      throw new ResyncRequired("the directory has entries that it never reported");
    }
  }
}

async function dropVanished(unexplained: Set<string>, reported: Set<string>, source: AuditSource): Promise<void> {
  const ids = [...unexplained].filter((id) => !reported.has(id));
  for (const id of ids.slice(0, MAX_REREAD))
    if (!(await source.exists(Buffer.from(id, "latin1")))) unexplained.delete(id);
}

/** The entries below one that has become hidden may still be visible, so each is judged by itself. */
function* removeAbsentees({ listener }: FeedContext, uuids: UuidToDnIndex): Steps<void> {
  for (const row of uuids.absentees()) {
    if (row !== NONE) {
      const [dn, isGroup] = [uuids.dnOf(row), uuids.isGroup(row)];
      uuids.remove(row);
      // A new entry that has taken the DN was reported already.
      if (uuids.named(dn) === NONE) yield* waitFor(listener.changed("removed", dn, []));
      if (isGroup) listener.lostUnknownMembers();
    }
    yield;
  }
}
