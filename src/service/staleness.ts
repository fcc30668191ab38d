import type { EntryKey } from "../cache/record.js";
import type { DnKey } from "../ldap/dn/dn.js";
import { keyOrNone, overlaps } from "../ldap/dn/dn.js";
import type { Basis } from "../sources/directory/freshness.js";
import type { Upstream } from "../sources/directory/upstream.js";
import { dnOfEncoded } from "../wire/encoded-entry.js";
import type { Core } from "./core.js";

/** Decides which answers are marked `stale`: those that may have missed a change because a source is out of reach. */
export class Staleness {
  constructor(private readonly core: Pick<Core, "cache" | "shared" | "upstream" | "schema">) {}

  /** Without Redis, another sidecar may have changed any cached entry. */
  get isFleetUnreachable(): boolean {
    return this.core.shared?.isDisconnected === true;
  }

  /** For an answer about the directory's entries. */
  ofDirectoryAnswer(basis: Basis): boolean {
    return basis === "overdue" || (basis === "current" && this.core.upstream?.freshness.isFeedDown === true);
  }

  /** For an answer that was read straight from the cache, at or below this name. */
  ofCached(name: EntryKey): boolean {
    const { upstream } = this.core;
    const meetsDirectory = typeof name === "string" && upstream !== undefined && overlaps(name, upstream.base.key);
    return this.isFleetUnreachable || (meetsDirectory && this.ofCopy(name, upstream));
  }

  /** For one match of a search of the cache. */
  ofMatch(encoded: Uint8Array): boolean {
    const { upstream, schema } = this.core;
    if (upstream === undefined || upstream.freshness.isLive) return false;
    const key = keyOrNone(dnOfEncoded(encoded), schema);
    return key !== undefined && upstream.covers(key) && this.ofCopy(key, upstream);
  }

  private ofCopy(key: DnKey, { copies }: Upstream): boolean {
    const info = this.core.cache.infoOf(key);
    return this.ofDirectoryAnswer(info === undefined || copies.ageOf(info) === "current" ? "current" : "overdue");
  }
}
