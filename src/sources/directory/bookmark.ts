import { createHash } from "node:crypto";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import { dnKey, keyOrNone, ROOT_KEY } from "../../ldap/dn/dn.js";
import { DirectorySchema } from "../../ldap/schema/directory-schema.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { type SliceScheduler, waitFor } from "../../runtime/async/slice-scheduler.js";
import { dnOfEncoded, narrowEncoded } from "../../wire/encoded-entry.js";
import { externalIdentityOf } from "./client/account.js";
import { FetchedAttributes } from "./entries/fetched-attributes.js";
import { SECRETS_VERSION } from "./entries/secrets.js";
import type { UpstreamSettings } from "./settings.js";

/** What a persistent level keeps, as JSON, about the directory's entries in it. See docs/reference/disk-format.md. */
interface Bookmark {
  readonly baseDn: string;
  /** The result of `fingerprintOf`. */
  readonly terms: string;
  /** When the entries that have no expiry were last known to be right. Null: there are none. */
  readonly verifiedAt: number | null;
  /** The `SECRETS_VERSION` by which the entries were cleaned. Unset: 1. */
  readonly secrets?: number;
}

export function saveBookmark(backends: Backends, bookmark: Bookmark): void {
  backends.setBookmark("upstream", JSON.stringify({ ...bookmark, secrets: SECRETS_VERSION }));
}

/**
 * Drops the restored entries that this run's settings would not have fetched, or that no feed will
 * keep fresh any more. Returns when those left were last verified, or Infinity if they all expire.
 */
export async function resumeFromBookmark(
  {
    cache,
    backends,
    schema,
    scheduler,
  }: { cache: EntryCache; backends: Backends; schema: Schema; scheduler: SliceScheduler },
  settings: UpstreamSettings | undefined,
): Promise<number> {
  const old: Bookmark | undefined = JSON.parse(backends.bookmarkOf("upstream") ?? "null") ?? undefined;
  if (settings !== undefined && old?.terms === fingerprintOf(settings)) {
    if (old.secrets !== SECRETS_VERSION) await scheduler.run(removeSecrets(cache, settings, schema));
    // A data directory that cannot be written fails changes, but not the start.
    await Promise.allSettled([cache.settled()]);
    return old.verifiedAt ?? Infinity;
  }
  if (old !== undefined)
    await cache.clear({ base: { text: old.baseDn, key: keyOrNone(old.baseDn, schema) ?? ROOT_KEY } });
  if (settings !== undefined) await cache.clear({ base: settings.base });
  for (const name of ["upstream", "profile", "lookups"] as const) backends.setBookmark(name, undefined);
  for (const name of cache.notes.takeRestored().keys()) cache.notes.set(name, undefined);
  return Infinity;
}

/** An earlier version knew fewer secrets, and may have stored some. The rest of each entry is kept. */
function* removeSecrets(cache: EntryCache, settings: UpstreamSettings, schema: Schema): Steps<void> {
  const attributes = new FetchedAttributes(settings.attributes, DirectorySchema.undeclared(schema));
  for (const held of cache.scan(settings.base.key, "subtree")) {
    const encoded = held && narrowEncoded(held.encoded, (name) => !attributes.isWithheld(name));
    if (encoded !== undefined && encoded.length !== held?.encoded.length) {
      const key = dnKey(dnOfEncoded(encoded), schema);
      const { expiresAt } = cache.infoOf(key) ?? {};
      cache.put({ key, encoded, expiresAt, fetchedAt: 0, fillToken: cache.issueFillToken() });
    }
    yield* waitFor(cache.levels.roomToWrite());
    yield;
  }
}

/** Equal for settings under which the same entries are fetched, and kept for as long. */
export function fingerprintOf(settings: UpstreamSettings): string {
  const { urls, base, bindDn, attributes, ttlMs, staleIfErrorMs } = settings;
  // The last are only there if they apply, so that other configurations keep what earlier versions stored for them.
  const terms = [urls.toSorted(), base.key, bindDn, attributes, ttlMs, staleIfErrorMs, ...externalIdentityOf(settings)];
  return createHash("sha256").update(JSON.stringify(terms)).digest("base64");
}
