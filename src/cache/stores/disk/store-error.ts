import { Refusal } from "../../../runtime/refusal.js";
import { StartError } from "../../../runtime/start-error.js";
import { causeOf } from "../../../runtime/system-cause.js";

/** A disk store cannot be used or trusted. The message holds only the cause; the caller adds the context. */
export class StoreError extends Error {
  override readonly name: string = "StoreError";
}

/** The sidecar cannot run without the store and keep it for later, because the first change would outdate it. */
export function noRoomToConvert(store: string, error: unknown): StartError {
  return new StartError(
    `there is no room to convert a disk level to the current format (${causeOf(error)}). ` +
      "Its entries are kept, and the conversion needs room for one uncompressed copy of them. " +
      `Free some space, or remove ${store} to start with an empty level`,
  );
}

export function unrecordedChange(): Refusal {
  return new Refusal(
    "unavailable",
    "the change is in force, but a restart could undo it: the data directory cannot be written",
  );
}
