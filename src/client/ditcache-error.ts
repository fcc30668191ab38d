import { status } from "@grpc/grpc-js";

/** Why a call failed. A miss is not a failure, and an aborted call rejects with its signal's reason instead. */
export class DitcacheError extends Error {
  override readonly name: string = "DitcacheError";

  constructor(
    /** The gRPC status. */
    readonly code: status,
    readonly details: string,
  ) {
    super(`${status[code]}: ${details}`);
  }
}

export function closedError(): DitcacheError {
  return new DitcacheError(status.CANCELLED, "the client is closed");
}
