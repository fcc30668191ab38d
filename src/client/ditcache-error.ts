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

export type LoginRefusalReason = "invalid_credentials" | "account_disabled" | "account_locked" | "password_expired";

/** A user's login was refused. A refused sidecar token is UNAUTHENTICATED too, but is a plain `DitcacheError`. */
export class LoginRefusedError extends DitcacheError {
  override readonly name: string = "LoginRefusedError";

  constructor(
    /** The `ditcache-reason` trailer. It can show that an account exists, so log it and do not show it to the user. */
    readonly reason: LoginRefusalReason,
    details: string,
  ) {
    super(status.UNAUTHENTICATED, details);
  }
}

export function closedError(): DitcacheError {
  return new DitcacheError(status.CANCELLED, "the client is closed");
}
