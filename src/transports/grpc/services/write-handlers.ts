import type { PutOutcome as Outcome } from "../../../cache/counts.js";
import {
  type PutEntryIfAbsentResponse,
  type PutEntryResponse,
  PutOutcome,
  type RemoveEntryRequest,
  type RemoveEntryResponse,
} from "../../../gen/ditcache/v1/entry_cache.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import type { Writer } from "../../../service/entries/write-batch.js";
import type { PutRequest } from "../../../wire/put-request.js";
import type { Fields } from "./fields.js";

const OUTCOMES: Record<Outcome, PutOutcome> = {
  stored: PutOutcome.PUT_OUTCOME_STORED,
  filtered: PutOutcome.PUT_OUTCOME_FILTERED,
  no_room: PutOutcome.PUT_OUTCOME_NO_ROOM,
  already_present: PutOutcome.PUT_OUTCOME_ALREADY_PRESENT,
  outdated: PutOutcome.PUT_OUTCOME_OUTDATED,
};

/** The handlers of the writes that work both as calls and in a batch. */
export class WriteHandlers {
  constructor(
    private readonly writer: Writer,
    private readonly fields: Fields,
  ) {}

  put(request: PutRequest): Eventually<PutEntryResponse> {
    return andThen(this.writer.put(this.fields.put(request)), ({ outcome, level }) => ({
      outcome: OUTCOMES[outcome],
      level,
    }));
  }

  putIfAbsent(request: PutRequest): Eventually<PutEntryIfAbsentResponse> {
    return andThen(this.writer.putIfAbsent(this.fields.put(request)), ({ outcome, level }) => ({
      outcome: OUTCOMES[outcome],
      level,
      accepted: outcome === "stored" || outcome === "filtered",
    }));
  }

  remove({ dn }: RemoveEntryRequest): Eventually<RemoveEntryResponse> {
    return andThen(this.writer.remove(this.fields.dn("dn", dn)), (removed) => ({ removed }));
  }
}

export function removedCountOf(count: Eventually<number>): Eventually<{ removedCount: bigint }> {
  return andThen(count, (removed) => ({ removedCount: BigInt(removed) }));
}
