import type { Entry } from "../gen/ditcache/v1/entry.js";
import type { SearchResponse } from "../gen/ditcache/v1/entry_cache.js";

/**
 * The entries that a search finds. Iterate only once. The fields are valid once the iteration has ended.
 */
export class SearchResults implements AsyncIterable<Entry> {
  /** These were all the matches in the upstream directory. */
  complete = false;
  /** The directory is out of reach, so the answer may be out of date. */
  stale = false;
  /** The directory's base, if the search started outside it and so found only what is cached. Otherwise empty. */
  missedDirectoryBaseDn = "";
  /** The directory has no entry at the base. */
  noSuchBase = false;

  constructor(private readonly responses: AsyncIterable<SearchResponse>) {}

  async *[Symbol.asyncIterator](): AsyncGenerator<Entry, void> {
    for await (const { entries, complete, stale, missedDirectoryBaseDn, noSuchBase } of this.responses) {
      yield* entries;
      this.complete = complete;
      this.stale = stale;
      this.noSuchBase = noSuchBase;
      this.missedDirectoryBaseDn = missedDirectoryBaseDn;
    }
  }

  async toArray(): Promise<Entry[]> {
    const entries: Entry[] = [];
    for await (const entry of this) entries.push(entry);
    return entries;
  }
}
