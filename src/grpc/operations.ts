import type { PutOutcome as Outcome } from "../cache/counts.js";
import type { EntryCache } from "../cache/entry-cache.js";
import type { Dn, EntryKey } from "../cache/record.js";
import type { Node } from "../dit/dn-tree.js";
import {
  type ClearSubtreeRequest,
  type ClearSubtreeResponse,
  type ContainsEntryRequest,
  type ContainsEntryResponse,
  type GetEntryRequest,
  type PutEntryIfAbsentResponse,
  type PutEntryResponse,
  PutOutcome,
  type RemoveEntryRequest,
  type RemoveEntryResponse,
} from "../gen/ditcache/v1/entry_cache.js";
import { andThen, type Eventually } from "../runtime/eventually.js";
import type { DirectoryView } from "../sources/directory/directory-view.js";
import { narrowEncoded } from "../wire/encoded-entry.js";
import type { Lookup } from "../wire/lookup.js";
import type { PutRequest } from "../wire/put-request.js";
import type { Fields } from "./fields.js";

const OUTCOMES: Record<Outcome, PutOutcome> = {
  stored: PutOutcome.PUT_OUTCOME_STORED,
  filtered: PutOutcome.PUT_OUTCOME_FILTERED,
  no_room: PutOutcome.PUT_OUTCOME_NO_ROOM,
  already_present: PutOutcome.PUT_OUTCOME_ALREADY_PRESENT,
  outdated: PutOutcome.PUT_OUTCOME_OUTDATED,
};

/** The six operations that work both as calls and in a batch. After a write, the caller waits for `settled`. */
export class Operations {
  constructor(
    readonly cache: EntryCache,
    readonly fields: Fields,
    private readonly directory: DirectoryView | undefined,
  ) {}

  get({ key, attributes, cacheOnly }: GetEntryRequest): Eventually<Lookup> {
    const name = key?.$case === "dn" ? this.fields.dn("dn", key.value) : this.fields.entryKey(key);
    const wanted = this.fields.attributes(attributes);
    const lookup = typeof name === "object" && "text" in name ? this.getByDn(name, cacheOnly) : this.getHeld(name);
    if (wanted === undefined) return lookup;
    return andThen(lookup, (found) =>
      "encoded" in found ? { ...found, encoded: narrowEncoded(found.encoded, wanted) } : found,
    );
  }

  getByDn(dn: Dn, cacheOnly: boolean, guess?: Node): Eventually<Lookup> {
    return this.directory?.has(dn.key) ? this.directory.get(dn, cacheOnly, guess) : this.getHeld(dn.key, guess);
  }

  contains({ dn }: ContainsEntryRequest): ContainsEntryResponse {
    return { present: this.cache.has(this.fields.key("dn", dn)) };
  }

  put(request: PutRequest): PutEntryResponse {
    const { outcome, level } = this.cache.put(this.fields.put(request));
    return { outcome: OUTCOMES[outcome], level };
  }

  putIfAbsent(request: PutRequest): PutEntryIfAbsentResponse {
    const { outcome, level } = this.cache.putIfAbsent(this.fields.put(request));
    return { outcome: OUTCOMES[outcome], level, accepted: outcome === "stored" || outcome === "filtered" };
  }

  remove({ dn }: RemoveEntryRequest): RemoveEntryResponse {
    return { removed: this.cache.remove(this.fields.dn("dn", dn)) };
  }

  clearSubtree({ baseDn }: ClearSubtreeRequest): Eventually<ClearSubtreeResponse> {
    return removedCountOf(this.cache.clear({ base: this.fields.dn("base_dn", baseDn) }));
  }

  private getHeld(key: EntryKey, guess?: Node): Lookup {
    return this.cache.get(key, guess) ?? { fillToken: this.cache.issueFillToken() };
  }
}

export function removedCountOf(count: Eventually<number>): Eventually<{ removedCount: bigint }> {
  return andThen(count, (removed) => ({ removedCount: BigInt(removed) }));
}
