import type { Steps } from "../runtime/async/slice-scheduler.js";
import type { RequestMeter } from "./budget/request-meter.js";

/** Whoever an operation runs for. Read a field only when it is needed, since a transport may create it on demand. */
export interface Caller {
  /** Aborted once the caller has gone, or its token has been revoked. */
  readonly signal: AbortSignal;
  readonly meter: RequestMeter;
}

/** Takes one item of a streamed answer. It pauses while the caller is not reading. */
export type ItemSink<Item> = (item: Item) => Steps<void>;
