import { createHash } from "node:crypto";
import type { Eventually } from "../runtime/async/eventually.js";
import type { EntryCache } from "./entry-cache.js";
import type { Store } from "./stores/store.js";

/** Forgetting a generation is safe: the backend only loses its entries at its next `InitializeBackend`. */
const MAX_GENERATIONS = 10_000;

/** A bookmark is what a source saves beside the entries on disk, so that it can resume after a restart. */
export type BookmarkName = "upstream" | "profile" | "lookups" | "shared";

/** The stores keep a bookmark as a generation, under a name that is too long to be a backend's. */
const BOOKMARK_ID_LENGTH = 257;

/** Remembers which generation of each backend the cached entries came from. */
export class Backends {
  /** Hashed, so that their size is known. The one announced longest ago comes first. */
  private readonly generations = new Map<string, string>();

  constructor(private readonly cache: EntryCache) {}

  bookmarkOf(name: BookmarkName): string | undefined {
    return this.generations.get(name.padEnd(BOOKMARK_ID_LENGTH));
  }

  setBookmark(name: BookmarkName, text: string | undefined): void {
    if (text !== this.bookmarkOf(name)) this.set(name.padEnd(BOOKMARK_ID_LENGTH), text);
  }

  /** Drops the backend's entries unless this is the generation last announced, and counts them. */
  initialize(backendId: string, generation: string): Eventually<number> {
    const hash = createHash("sha256").update(generation).digest("base64");
    // The clear comes first, so that no store ever has the new generation with the old entries.
    const removedCount = this.generations.get(backendId) === hash ? 0 : this.cache.clear({ backendId });
    this.set(backendId, hash);
    for (const oldest of this.generations.keys()) {
      if (this.generations.size <= MAX_GENERATIONS) break;
      if (oldest.length < BOOKMARK_ID_LENGTH) this.set(oldest, undefined);
    }
    return removedCount;
  }

  finalize(backendId: string): Eventually<number> {
    this.set(backendId, undefined);
    return this.cache.clear({ backendId });
  }

  /** Takes over the generations on which all restored stores agree. */
  restore(restored: readonly ReadonlyMap<string, string>[]): void {
    for (const [backendId, hash] of restored.flatMap((generations) => [...generations])) {
      this.set(backendId, restored.every((other) => other.get(backendId) === hash) ? hash : undefined);
    }
  }

  copyTo(store: Store): void {
    for (const [backendId, hash] of this.generations) store.setGeneration(backendId, hash);
  }

  private set(backendId: string, hash: string | undefined): void {
    this.generations.delete(backendId);
    if (hash !== undefined) this.generations.set(backendId, hash);
    for (const store of this.cache.levels.stores) store.setGeneration(backendId, hash);
  }
}
