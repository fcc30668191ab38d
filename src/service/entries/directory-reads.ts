import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn, Hint } from "../../cache/record.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import { isOutage } from "../../runtime/refusal.js";
import type { Fetched } from "../../sources/directory/entries/cached-copies.js";
import type { Age, Basis } from "../../sources/directory/freshness.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Lookup } from "../../wire/lookup.js";
import type { Staleness } from "../staleness.js";

/** Reads an entry at or below `base_dn`: from the cache where that is recent enough, and otherwise by asking. */
export class DirectoryReads {
  constructor(
    private readonly cache: EntryCache,
    private readonly upstream: Upstream,
    private readonly staleness: Staleness,
  ) {}

  get(dn: Dn, cacheOnly: boolean, hint?: Hint): Eventually<Lookup> {
    const { cache, upstream, staleness } = this;
    const info = cache.infoOf(dn.key, hint);
    const age = info === undefined ? "current" : upstream.copies.ageOf(info);
    if (age === "current" || (age === "overdue" && cacheOnly)) {
      const held = cache.get(dn.key, info?.hint);
      if (held !== undefined) return staleness.ofDirectoryAnswer(age) ? { ...held, stale: true } : held;
      if (this.isKnownAbsent(dn.key, "current")) return this.absence("current");
    } else {
      cache.countMiss();
    }
    if (cacheOnly) return { fillToken: cache.issueFillToken() };
    return upstream.reader.fetch(dn).then(
      (fetched) => this.lookupOf(fetched),
      (error) => this.fallBack(dn.key, error),
    );
  }

  private isKnownAbsent(key: DnKey, mirrorAge: Age): boolean {
    const { mirror, freshness, reader } = this.upstream;
    return (
      (mirror?.provesAbsent(key) === true && freshness.ageOf(-Infinity) === mirrorAge) || reader.isKnownAbsent(key)
    );
  }

  private lookupOf(fetched: Fetched | undefined): Lookup {
    if (fetched === undefined) return this.absence("fetched");
    const { key, encoded, isFromRedis } = fetched;
    const held = key === undefined ? undefined : this.cache.peek(key);
    const stale = this.staleness.ofDirectoryAnswer(isFromRedis ? "current" : "fetched");
    return { encoded, ref: undefined, sizeBytes: held?.sizeBytes ?? 0, level: held?.level ?? "", stale };
  }

  /** It reads the cache again, since a change may have removed the old copy while the request was failing. */
  private fallBack(key: DnKey, error: unknown): Lookup {
    if (!isOutage(error)) throw error;
    const held = this.cache.peek(key);
    const info = this.cache.infoOf(key);
    if (held !== undefined && info !== undefined && this.upstream.copies.ageOf(info) !== "expired")
      return { ...held, encoded: Buffer.from(held.encoded), stale: this.staleness.ofDirectoryAnswer("overdue") };
    if (held === undefined && this.isKnownAbsent(key, "overdue")) return this.absence("overdue");
    throw error;
  }

  private absence(basis: Basis): Lookup {
    return { fillToken: this.cache.issueFillToken(), absent: true, stale: this.staleness.ofDirectoryAnswer(basis) };
  }
}
