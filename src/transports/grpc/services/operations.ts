import type { PutOutcome as Outcome } from "../../../cache/counts.js";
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
} from "../../../gen/ditcache/v1/entry_cache.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import type { Tiers } from "../../../sources/tiers.js";
import { narrowEncoded } from "../../../wire/encoded-entry.js";
import type { Lookup } from "../../../wire/lookup.js";
import type { PutRequest } from "../../../wire/put-request.js";
import type { Fields } from "./fields.js";

const OUTCOMES: Record<Outcome, PutOutcome> = {
  stored: PutOutcome.PUT_OUTCOME_STORED,
  filtered: PutOutcome.PUT_OUTCOME_FILTERED,
  no_room: PutOutcome.PUT_OUTCOME_NO_ROOM,
  already_present: PutOutcome.PUT_OUTCOME_ALREADY_PRESENT,
  outdated: PutOutcome.PUT_OUTCOME_OUTDATED,
};

/**
 * The six operations that work both as calls and in a batch. A write has taken effect when it returns,
 * even if its answer has yet to come. The caller also waits for `settled`.
 */
export class Operations {
  constructor(
    readonly tiers: Tiers,
    readonly fields: Fields,
  ) {}

  get({ key, attributes, cacheOnly }: GetEntryRequest): Eventually<Lookup> {
    const { tiers, fields } = this;
    const name = fields.entryKey(key);
    const wanted = fields.attributes(attributes);
    const lookup =
      typeof name === "string"
        ? tiers.getByDn({ key: name, text: `${key?.value}` }, cacheOnly)
        : tiers.getByRef(name, cacheOnly);
    if (wanted === undefined) return lookup;
    return andThen(lookup, (found) =>
      "encoded" in found ? { ...found, encoded: narrowEncoded(found.encoded, wanted) } : found,
    );
  }

  /** About the most that a get would take from the cache. It counts no hit. */
  sizeOf({ key }: GetEntryRequest): number {
    const { index } = this.tiers.cache;
    const node = index.locate(this.fields.entryKey(key));
    return index.isSlot(node) ? index.weightOf(node) : 0;
  }

  contains({ dn }: ContainsEntryRequest): ContainsEntryResponse {
    return { present: this.tiers.cache.has(this.fields.key("dn", dn)) };
  }

  put(request: PutRequest): Eventually<PutEntryResponse> {
    return andThen(this.tiers.put(this.fields.put(request)), ({ outcome, level }) => ({
      outcome: OUTCOMES[outcome],
      level,
    }));
  }

  putIfAbsent(request: PutRequest): Eventually<PutEntryIfAbsentResponse> {
    return andThen(this.tiers.putIfAbsent(this.fields.put(request)), ({ outcome, level }) => ({
      outcome: OUTCOMES[outcome],
      level,
      accepted: outcome === "stored" || outcome === "filtered",
    }));
  }

  remove({ dn }: RemoveEntryRequest): Eventually<RemoveEntryResponse> {
    return andThen(this.tiers.remove(this.fields.dn("dn", dn)), (removed) => ({ removed }));
  }

  clearSubtree({ baseDn }: ClearSubtreeRequest): Eventually<ClearSubtreeResponse> {
    return removedCountOf(this.tiers.clear({ base: this.fields.dn("base_dn", baseDn) }));
  }
}

export function removedCountOf(count: Eventually<number>): Eventually<{ removedCount: bigint }> {
  return andThen(count, (removed) => ({ removedCount: BigInt(removed) }));
}
