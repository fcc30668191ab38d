import { createHash } from "node:crypto";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import { keyOrNone, ROOT_KEY } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { externalIdentityOf } from "./client/account.js";
import type { UpstreamSettings } from "./settings.js";

/** What a persistent level keeps, as JSON, about the directory's entries in it. See docs/reference/disk-format.md. */
interface Bookmark {
  readonly baseDn: string;
  /** The result of `fingerprintOf`. */
  readonly terms: string;
  /** When the entries that have no expiry were last known to be right. Null: there are none. */
  readonly verifiedAt: number | null;
}

export function saveBookmark(backends: Backends, bookmark: Bookmark): void {
  backends.setBookmark("upstream", JSON.stringify(bookmark));
}

/**
 * Drops the restored entries that this run's settings would not have fetched, or that no feed will
 * keep fresh any more. Returns when those left were last verified, or Infinity if they all expire.
 */
export async function resumeFromBookmark(
  { cache, backends, schema }: { cache: EntryCache; backends: Backends; schema: Schema },
  settings: UpstreamSettings | undefined,
): Promise<number> {
  const old: Bookmark | undefined = JSON.parse(backends.bookmarkOf("upstream") ?? "null") ?? undefined;
  if (settings !== undefined && old?.terms === fingerprintOf(settings)) return old.verifiedAt ?? Infinity;
  if (old !== undefined)
    await cache.clear({ base: { text: old.baseDn, key: keyOrNone(old.baseDn, schema) ?? ROOT_KEY } });
  if (settings !== undefined) await cache.clear({ base: settings.base });
  backends.setBookmark("upstream", undefined);
  return Infinity;
}

/** Equal for settings under which the same entries are fetched, and kept for as long. */
export function fingerprintOf(settings: UpstreamSettings): string {
  const { urls, base, bindDn, attributes, ttlMs, staleIfErrorMs } = settings;
  // The last are only there if they apply, so that other configurations keep what earlier versions stored for them.
  const terms = [urls.toSorted(), base.key, bindDn, attributes, ttlMs, staleIfErrorMs, ...externalIdentityOf(settings)];
  return createHash("sha256").update(JSON.stringify(terms)).digest("base64");
}
