import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import type { LdapClient } from "../client/ldap-client.js";
import { type ScopedQuery, ScopedResultCache } from "../scoped-result-cache.js";
import type { UpstreamSettings } from "../settings.js";
import { SingleFlight } from "../single-flight.js";
import type { CachedCopies, Fetched, FetchStart } from "./cached-copies.js";
import type { SharedCopies } from "./shared-copies.js";

const ABSENCE_BYTES = 16 * 2 ** 20;

export interface ReaderDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "read">;
  readonly copies: CachedCopies;
  readonly sharedCopies: SharedCopies | undefined;
  readonly settings: UpstreamSettings;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
}

/** Fetches single entries, and remembers which DNs the directory lacks. */
export class EntryReader {
  private readonly inFlight = new SingleFlight<Fetched | undefined>();
  /** Until when each DN counts as absent. */
  private readonly absences = new ScopedResultCache<number>(ABSENCE_BYTES);

  constructor(private readonly deps: ReaderDeps) {}

  isKnownAbsent(key: DnKey): boolean {
    return (this.absences.get(queryOf(key)) ?? 0) > this.deps.clock.now();
  }

  /** Undefined: the directory says that there is no such entry. */
  fetch({ key, text }: Dn): Promise<Fetched | undefined> {
    const { cache, copies, settings } = this.deps;
    const query = queryOf(key);
    const start = copies.startFetch();
    return this.inFlight.share(
      query,
      () => this.ask({ key, text }, start),
      (fetched) => {
        if (fetched !== undefined) return this.absences.delete(query);
        cache.fetched.dropIfFetchedBefore(key, start.at);
        this.absences.set(query, start.at + settings.negativeTtlMs);
      },
    );
  }

  entryChanged(key: DnKey): void {
    this.inFlight.delete(queryOf(key));
    this.absences.delete(queryOf(key));
  }

  forgetAll(): void {
    this.inFlight.clear();
    this.absences.clear();
  }

  private async ask({ key, text }: Dn, start: FetchStart): Promise<Fetched | undefined> {
    const { client, copies, sharedCopies, settings, scheduler } = this.deps;
    const shared = sharedCopies && (await sharedCopies.read(key));
    if (shared !== undefined) {
      const { entry, fetchedAt, expiresAt } = shared;
      return {
        ...(await scheduler.run(copies.keep(entry, { ...start, at: fetchedAt }, expiresAt))),
        isFromRedis: true,
      };
    }
    const entry = await client.read(text, settings.attributes);
    return entry && scheduler.run(this.keepAndShare(entry, start));
  }

  /** In one step, so that no change comes between the two. */
  private *keepAndShare(entry: Entry, start: FetchStart): Steps<Fetched> {
    const fetched = yield* this.deps.copies.keep(entry, start);
    this.deps.sharedCopies?.write(fetched, start.at);
    return fetched;
  }
}

function queryOf(base: DnKey): ScopedQuery {
  return { base, scope: "base", id: "" };
}
