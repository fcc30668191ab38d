import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn, Hint } from "../../cache/record.js";
import type { ExtendedDn } from "../../ldap/dn/extended-dn.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { isOutage } from "../../runtime/refusal.js";
import type { Fetched } from "../../sources/directory/entries/cached-copies.js";
import type { Age, Basis } from "../../sources/directory/freshness.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Lookup } from "../../wire/lookup.js";
import type { Core } from "../core.js";
import type { ExtendedDns } from "../extended-dns.js";
import type { Staleness } from "../staleness.js";

/** Reads an entry at or below `base_dn`: from the cache where that is recent enough, and otherwise by asking. */
export class DirectoryReads {
  private readonly cache: EntryCache;

  constructor(
    private readonly core: Pick<Core, "cache" | "scheduler">,
    private readonly upstream: Upstream,
    private readonly staleness: Staleness,
    private readonly extendedDns: ExtendedDns,
  ) {
    this.cache = core.cache;
  }

  get(dn: Dn, cacheOnly: boolean, hint?: Hint): Eventually<Lookup> {
    const { cache, staleness } = this;
    const { copies, reader } = this.upstream;
    const info = cache.infoOf(dn.key, hint);
    const age = info === undefined ? "current" : copies.ageOf(dn.key, info);
    if (age === "current" || (age === "overdue" && cacheOnly)) {
      const held = cache.get(dn.key, info?.hint, (encoded) => copies.isCopyOf(dn, encoded));
      if (held !== undefined && info !== undefined) {
        reader.refreshIfDue(dn, info);
        return staleness.ofDirectoryAnswer(age) ? { ...held, stale: true } : held;
      }
      if (this.isKnownAbsent(dn, "current")) return this.absence(staleness.ofDirectoryAnswer("current"));
    } else {
      cache.countMiss();
    }
    if (cacheOnly) return { fillToken: cache.issueFillToken() };
    return reader.fetch(dn).then(
      (fetched) => this.lookupOf(fetched),
      (error) => this.fallBack(dn, error),
    );
  }

  /** Reads attributes that the cached entries lack. No level can answer that, so it counts as a miss. */
  getWith(name: Dn | ExtendedDn, attributes: readonly string[], cacheOnly: boolean): Eventually<Lookup> {
    this.cache.countMiss();
    if (cacheOnly) return { fillToken: this.cache.issueFillToken() };
    return this.core.scheduler.run("key" in name ? this.searchBase(name, attributes) : this.resolve(name, attributes));
  }

  private *searchBase(base: Dn, attributes: readonly string[]): Steps<Lookup> {
    const { encoded, basis } = yield* this.upstream.searches.readBase(base, attributes);
    return this.uncached(encoded, basis);
  }

  /** The entry comes in the same request that resolves its name, since its DN may pass to another entry in between. */
  private *resolve(name: ExtendedDn, attributes: readonly string[]): Steps<Lookup> {
    const resolved = yield* this.extendedDns.resolve(this.upstream, name, attributes);
    if (resolved.place === "outside") return { fillToken: this.cache.issueFillToken() };
    return this.uncached(resolved.place === "inside" ? resolved.encoded : undefined, resolved.basis);
  }

  private uncached(encoded: Uint8Array | undefined, basis: Basis): Lookup {
    const stale = this.staleness.ofDirectoryAnswer(basis);
    return encoded === undefined ? this.absence(stale) : { encoded, ref: undefined, sizeBytes: 0, level: "", stale };
  }

  private isKnownAbsent(dn: Dn, mirrorAge: Age): boolean {
    const { mirror, reader } = this.upstream;
    const isProved = mirror?.age === mirrorAge && mirror.provesAbsent(dn) && !this.cache.has(dn.key);
    return isProved || reader.isKnownAbsent(dn);
  }

  private lookupOf(fetched: Fetched | undefined): Lookup {
    if (fetched === undefined) return this.absence(false);
    const { dn, encoded, isFromRedis } = fetched;
    const held = dn && this.cache.peek(dn.key);
    const stale = this.staleness.ofDirectoryAnswer(isFromRedis ? "current" : "fetched");
    return { encoded, ref: undefined, sizeBytes: held?.sizeBytes ?? 0, level: held?.level ?? "", stale };
  }

  /** It reads the cache again, since a change may have removed the old copy while the request was failing. */
  private fallBack(dn: Dn, error: unknown): Lookup {
    if (!isOutage(error)) throw error;
    const mayServe = this.staleness.servingTestFor(dn);
    const held = this.cache.peek(dn.key);
    if (held !== undefined && mayServe(held.encoded))
      return { ...held, encoded: Buffer.from(held.encoded), stale: true };
    if (this.isKnownAbsent(dn, "overdue")) return this.absence(true);
    throw error;
  }

  private absence(stale: boolean): Lookup {
    return { fillToken: this.cache.issueFillToken(), absent: true, stale };
  }
}
