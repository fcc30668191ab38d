import { Refusal } from "../../../runtime/refusal.js";

/** A disk store cannot be used or trusted. The message holds only the cause; the caller adds the context. */
export class StoreError extends Error {
  override readonly name: string = "StoreError";
}

export function unrecordedChange(): Refusal {
  return new Refusal(
    "unavailable",
    "the change is in force, but a restart could undo it: the data directory cannot be written",
  );
}
