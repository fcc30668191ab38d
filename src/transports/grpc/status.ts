import { Metadata, status } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { Refusal, type RefusalCode } from "../../runtime/refusal.js";
import { LoginRefused } from "../../service/identity/identity.js";

export interface Status {
  readonly code: status;
  readonly details: string;
  /** Sent as trailers. */
  readonly metadata?: Metadata;
}

const CODES: Record<RefusalCode, status> = {
  invalid: status.INVALID_ARGUMENT,
  exhausted: status.RESOURCE_EXHAUSTED,
  unavailable: status.UNAVAILABLE,
  aborted: status.ABORTED,
  cancelled: status.CANCELLED,
  unauthenticated: status.UNAUTHENTICATED,
  failed_precondition: status.FAILED_PRECONDITION,
  denied: status.PERMISSION_DENIED,
};

/** The details travel percent-encoded in a header, and many clients refuse more than 8 KiB of those. */
const MAX_HEADER_BYTES = 7000;

/** Anything but a `Refusal` is our own fault: the log gets the error, and the caller only hears that there was one. */
export function statusOf(error: unknown, log: Logger): Status {
  if (error instanceof LoginRefused) {
    const metadata = new Metadata();
    metadata.set("ditcache-reason", error.reason);
    return { code: status.UNAUTHENTICATED, details: error.message, metadata };
  }
  if (error instanceof Refusal) return { code: CODES[error.code], details: fitHeader(error.message) };
  log.error({ err: error }, "a call failed unexpectedly");
  return { code: status.INTERNAL, details: "internal error; the sidecar's log has the cause" };
}

function fitHeader(message: string): string {
  let kept = message.slice(0, MAX_HEADER_BYTES).toWellFormed();
  while (encodeURI(kept).length > MAX_HEADER_BYTES) kept = kept.slice(0, kept.length * 0.8).toWellFormed();
  return kept.length < message.length ? `${kept}...` : kept;
}
