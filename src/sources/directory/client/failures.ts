import { BerError } from "../../../ldap/protocol/ber.js";
import { describeResult, isRequestFault, isTransient, type Result } from "../../../ldap/protocol/results.js";
import { Refusal } from "../../../runtime/refusal.js";
import { causeOf } from "../../../runtime/system-cause.js";
import type { Problem } from "../../health.js";

/** The request itself was fine, and may succeed on a new connection. */
export class ConnectionLost extends Refusal {
  constructor(
    cause: string,
    readonly socketError?: Error,
  ) {
    super("unavailable", cause);
  }
}

/** The directory answered, with a result code other than success. */
export class ResultRefusal extends Refusal {
  override readonly isLasting: boolean;

  constructor(readonly result: Result) {
    super(isRequestFault(result) ? "invalid" : "unavailable", `the directory answered ${describeResult(result)}`);
    this.isLasting = !isTransient(result);
  }
}

/** The directory said no, and would do so again. */
export function isLastingRefusal(error: unknown): error is ResultRefusal {
  return error instanceof ResultRefusal && error.isLasting;
}

export class TimedOut extends Refusal {
  constructor(timeoutMs: number) {
    super("unavailable", `the directory did not answer within ${timeoutMs} ms`);
  }
}

/** The directory was not asked, because of our own cap or back-off. */
export class Throttled extends Refusal {}

export type ConnectStep = "dns" | "connection" | "tls" | "bind";

/** Why a server gave no bound connection, and what to change. */
export class ConnectFailure extends Error implements Problem {
  constructor(
    readonly step: ConnectStep,
    override readonly cause: string,
    readonly advice: string,
  ) {
    super(cause);
  }
}

export function ldapCauseOf(error: unknown): string {
  if (error instanceof BerError) return `the directory sent malformed LDAP: ${error.message}`;
  // OpenSSL's message is a line of its error stack, of which only the reason means anything to an operator.
  const { library, reason } = (error ?? {}) as { library?: string; reason?: string };
  return (library && reason) || causeOf(error);
}

export function asRefusal(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal("unavailable", ldapCauseOf(error));
}

/** Servers close idle connections, and we may learn of it only by using one. */
export async function withOneRetry<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ConnectionLost) return work();
    throw error;
  }
}
