import type { Dn, EntryKey } from "../cache/record.js";
import type { DnKey } from "../ldap/dn/dn.js";
import { overlaps } from "../ldap/dn/dn.js";
import type { Age, Basis } from "../sources/directory/freshness.js";
import type { Core } from "./core.js";

/** Decides which answers are marked `stale`: those that may have missed a change because a source is out of reach. */
export class Staleness {
  constructor(private readonly core: Pick<Core, "cache" | "shared" | "upstream">) {}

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
    return this.isFleetUnreachable || (meetsDirectory && this.ofAge(this.ageOf(name)));
  }

  /** For one cached entry of the directory. */
  ofAge(age: Age): boolean {
    return this.ofDirectoryAnswer(age === "current" ? "current" : "overdue");
  }

  /** Only the directory's entries grow old. It drops one that has just expired, which spoils any view of the cache. */
  ageOf(key: DnKey): Age {
    const { cache, upstream } = this.core;
    const info = upstream?.covers(key) ? cache.infoOf(key) : undefined;
    return (info && upstream?.copies.ageOf(key, info)) ?? "current";
  }

  /**
   * For a call that reads the cache without asking the directory: a test of whether what it holds may be given for this
   * DN. Get the test before the read, because making it can change the cache, and running it cannot.
   */
  servingTestFor(dn: Dn): (held: Uint8Array) => boolean {
    const { upstream } = this.core;
    const isExpired = this.ageOf(dn.key) === "expired";
    return (held) => !upstream?.covers(dn.key) || (!isExpired && upstream.copies.isCopyOf(dn, held));
  }
}
