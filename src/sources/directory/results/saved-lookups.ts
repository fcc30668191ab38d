import { createHash, randomBytes } from "node:crypto";
import type { Backends } from "../../../cache/backends.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import { decodeEntry, encodeEntry } from "../../../wire/encoded-entry.js";
import type { Freshness } from "../freshness.js";
import type { UpstreamSettings } from "../settings.js";
import type { WatchedSearch } from "./dependencies.js";
import type { ResultInvalidator } from "./result-invalidator.js";

export interface SavedLookupsDeps {
  readonly cache: Pick<EntryCache, "notes" | "levels">;
  readonly backends: Backends;
  readonly freshness: Freshness;
  readonly results: Pick<ResultInvalidator, "isSettled">;
  readonly settings: Pick<UpstreamSettings, "staleIfErrorMs">;
  readonly scheduler: SliceScheduler;
}

export interface SavedSearch extends WatchedSearch {
  readonly attributes: readonly string[];
  /** Past this many matches, the directory stops. */
  readonly sizeLimit: number;
  readonly manageDsaIt?: boolean;
}

/** The bookmark, as JSON. See docs/reference/disk-format.md. */
interface Bookmark {
  /** Only the notes whose names start with this count. A new one outdates them all in one write. */
  readonly epoch: string;
  /** When a feed last showed that they were right. Null: never. */
  readonly verifiedAt: number | null;
}

/** A note, as JSON. */
interface Saved {
  readonly fetchedAt: number;
  readonly isFollowed: boolean;
  /** Encoded, in base64. */
  readonly entries: readonly string[];
}

/**
 * Keeps the answers to lookups in the persistent levels, for a restart during an outage. The next run gives them only as
 * stale answers, when the directory cannot be asked. It does not know what they depend on, so any change drops them all.
 */
export class SavedLookups {
  /** The name of each note that this run has written, by the ID of its result. */
  private names = new Map<string, string>();
  private restored = new Map<string, string>();
  private epoch = newEpoch();
  private restoredVerifiedAt = -Infinity;
  private isOutdated = false;

  constructor(private readonly deps: SavedLookupsDeps) {}

  get isEnabled(): boolean {
    return this.deps.settings.staleIfErrorMs > 0 && this.deps.cache.notes.areKept;
  }

  /** Call it once, at the start. The previous run's answers are deleted unless `areNeeded`. */
  restore(areNeeded: boolean): void {
    const { cache, backends } = this.deps;
    const bookmark: Bookmark | null = JSON.parse(backends.bookmarkOf("lookups") ?? "null");
    const notes = cache.notes.takeRestored();
    if (bookmark !== null && areNeeded && !this.isOutdated) {
      this.epoch = bookmark.epoch;
      this.restoredVerifiedAt = bookmark.verifiedAt ?? -Infinity;
      this.restored = new Map([...notes].filter(([name]) => name.startsWith(this.epoch)));
    }
    this.saveBookmark();
    this.deleteLater([...notes.keys()].filter((name) => !this.restored.has(name)));
  }

  /** The entries that the previous run found, unless they are too old to be served. */
  find(search: SavedSearch): Entry[] | undefined {
    const text = this.restored.size === 0 ? undefined : this.restored.get(this.nameOf(search));
    if (text === undefined) return undefined;
    const { fetchedAt, isFollowed, entries }: Saved = JSON.parse(text);
    const age = this.deps.freshness.ageAfterRestart(fetchedAt, isFollowed ? this.restoredVerifiedAt : -Infinity);
    return age === "expired" ? undefined : entries.map((entry) => decodeEntry(Buffer.from(entry, "base64")));
  }

  /** Wait for this before a lookup, so that a slow disk does not pile up notes. */
  roomToAdd(): Eventually<void> {
    return this.isEnabled ? this.deps.cache.levels.roomToWrite() : undefined;
  }

  /** For a result that has just been kept. */
  add(id: string, search: SavedSearch, found: Omit<Saved, "entries"> & { entries: readonly Entry[] }): void {
    if (!this.isEnabled) return;
    const name = this.nameOf(search);
    const entries = found.entries.map((entry) => Buffer.from(encodeEntry(entry)).toString("base64"));
    this.saveBookmark();
    this.names.set(id, name);
    this.deps.cache.notes.set(name, JSON.stringify({ ...found, entries } satisfies Saved));
  }

  /** For a result that has left, or with undefined, for all. */
  delete(id: string | undefined): void {
    if (id === undefined) return void this.clear();
    const name = this.names.get(id);
    if (this.names.delete(id)) this.deps.cache.notes.set(name as string, undefined);
  }

  /** Something has changed, or the directory has answered, so it may now have said otherwise. */
  outdateRestored(): void {
    if (this.isOutdated) return;
    this.isOutdated = true;
    if (this.restored.size > 0) this.clear();
    // This run may end before `restore`. The epoch on disk must not outlive the change, which no later run hears again.
    this.saveBookmark();
  }

  /**
   * No note counts without the bookmark. It is withdrawn while a change is being worked through, because the change may
   * be answered before it has dropped all that it must.
   */
  saveBookmark(): void {
    const { backends, freshness, results } = this.deps;
    const verifiedAt = this.restored.size > 0 ? this.restoredVerifiedAt : freshness.verifiedAt;
    const bookmark: Bookmark = { epoch: this.epoch, verifiedAt };
    backends.setBookmark("lookups", this.isEnabled && results.isSettled ? JSON.stringify(bookmark) : undefined);
  }

  private clear(): void {
    const { names, restored } = this;
    if (names.size + restored.size === 0) return;
    [this.names, this.restored, this.epoch] = [new Map(), new Map(), newEpoch()];
    this.saveBookmark();
    this.deleteLater(names.values());
    this.deleteLater(restored.keys());
  }

  private deleteLater(names: Iterable<string>): void {
    const { cache, scheduler } = this.deps;
    function* deleteEach(): Steps<void> {
      for (const name of names) {
        cache.notes.set(name, undefined);
        yield;
      }
    }
    void scheduler.run(cache.levels.throttled(deleteEach()));
  }

  /** By the whole search, since a result's ID stands for another search once the `users` or `groups` section changes. */
  private nameOf({ base, scope, filter, attributes, sizeLimit, manageDsaIt }: SavedSearch): string {
    const search = JSON.stringify([base.text, scope, filter, attributes, sizeLimit, manageDsaIt]);
    return this.epoch + createHash("sha256").update(search).digest("base64url");
  }
}

function newEpoch(): string {
  return randomBytes(6).toString("base64url");
}
