import type { EntryCache, Put } from "../cache/entry-cache.js";
import type { Placement } from "../cache/levels/levels.js";
import type { ClearScope, Dn, EntryKey } from "../cache/record.js";
import type { Node } from "../dit/dn-tree.js";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import { type DnKey, overlaps } from "../ldap/dn/dn.js";
import { andThen, type Eventually } from "../runtime/async/eventually.js";
import { dnOfEncoded } from "../wire/encoded-entry.js";
import type { Lookup } from "../wire/lookup.js";
import type { Upstream } from "./directory/upstream.js";
import type { Notice } from "./shared/notice.js";
import type { SharedEntry } from "./shared/shared-record.js";
import type { SharedTier } from "./shared/shared-tier.js";

/**
 * The cache with what stands behind it. A miss asks Redis, then the directory. A change takes effect
 * here before the call returns, and its answer waits until the fleet can hear of it.
 */
export class Tiers {
  constructor(
    readonly cache: EntryCache,
    readonly shared: SharedTier | undefined,
    readonly upstream: Upstream | undefined,
  ) {}

  getByDn(dn: Dn, cacheOnly: boolean, guess?: Node): Eventually<Lookup> {
    const view = this.upstream?.view;
    return this.marked(view?.has(dn.key) ? view.get(dn, cacheOnly, guess) : this.get(dn.key, cacheOnly, guess));
  }

  getByRef(ref: EntryRef, cacheOnly: boolean): Eventually<Lookup> {
    return this.marked(this.get(ref, cacheOnly));
  }

  /** Whether what is held at or below a DN may have missed changes. */
  isInDoubt(key: DnKey): boolean {
    const { shared, upstream, cache } = this;
    const meetsDirectory = cache.reservedBase !== undefined && overlaps(key, cache.reservedBase);
    return shared?.isInDoubt === true || (meetsDirectory && upstream?.view.isInDoubt(key) === true);
  }

  put(put: Put): Eventually<Placement> {
    const placement = this.cache.put(put);
    if (this.shared === undefined || placement.outcome === "outdated") return placement;
    if (put.fillToken !== undefined && !this.upstream?.view.has(put.key)) return this.offer(put, placement);
    const dn = { key: put.key, text: dnOfEncoded(put.encoded) };
    return this.spread({ type: "put", dn, ref: put.ref }, placement, this.sharedForm(put, placement));
  }

  putIfAbsent(put: Put): Eventually<Placement> {
    return this.offer(put, this.cache.putIfAbsent(put));
  }

  remove(dn: Dn): Eventually<boolean> {
    return this.spread({ type: "removed", dn }, this.cache.remove(dn));
  }

  clear(scope: ClearScope, type: "subtree_cleared" | "reset" = "subtree_cleared"): Eventually<number> {
    const notice: Notice = "base" in scope ? { type, dn: scope.base } : { type: "backend_cleared", ...scope };
    return this.spread(notice, this.cache.clear(scope, type));
  }

  /** For bulk writers, which must not queue faster than Redis takes. */
  room(): Eventually<void> {
    return this.shared?.publisher.room() ?? this.shared?.entries.room();
  }

  private get(name: EntryKey, cacheOnly: boolean, guess?: Node): Eventually<Lookup> {
    const { cache, shared } = this;
    const held = cache.get(name, guess);
    if (held !== undefined) return held;
    const fillToken = cache.issueFillToken();
    if (shared === undefined || shared.isInDoubt || cacheOnly) return { fillToken };
    return shared.entries
      .read(name)
      .then((entry) =>
        entry === undefined || entry.origin || this.upstream?.view.has(entry.key)
          ? { fillToken }
          : this.adopt(entry, fillToken),
      );
  }

  private adopt({ key, encoded, ref, expiresAt }: SharedEntry, fillToken: string): Lookup {
    const { outcome, level } = this.cache.putIfAbsent({ key, encoded, ref, expiresAt, fillToken });
    const sizeBytes = outcome === "stored" ? this.cache.index.weightOf(this.cache.index.locate(key)) : 0;
    return { encoded, ref, sizeBytes, level: outcome === "stored" ? level : "" };
  }

  private marked(lookup: Eventually<Lookup>): Eventually<Lookup> {
    return this.shared?.isInDoubt && "encoded" in lookup ? { ...lookup, stale: true } : lookup;
  }

  private offer(put: Put, placement: Placement): Eventually<Placement> {
    const entry = this.sharedForm(put, placement);
    return andThen(entry && this.shared?.entries.offer(entry), () => placement);
  }

  private spread<Answer>(notice: Notice, answer: Eventually<Answer>, entry?: SharedEntry): Eventually<Answer> {
    if (this.shared === undefined) return answer;
    return Promise.all([answer, this.shared.publisher.publish(notice, entry)]).then(([ready]) => ready);
  }

  /** It expires when the local copy does, or a level's `ttl` would start again at each read from Redis. */
  private sharedForm({ key, encoded, ref }: Put, { outcome }: Placement): SharedEntry | undefined {
    if (this.shared === undefined || outcome !== "stored") return undefined;
    const { index } = this.cache;
    return { key, encoded, ref, expiresAt: index.expiry.deadlineOf(index.locate(key)) };
  }
}
