export type RefusalCode =
  | "invalid"
  | "exhausted"
  | "unavailable"
  | "aborted"
  | "cancelled"
  | "unauthenticated"
  | "denied"
  | "failed_precondition";

/** A call that the sidecar turns down. The message is for the caller, and names the cause. */
export class Refusal extends Error {
  override readonly name: string = "Refusal";
  /** A source has said no, and would do so again. */
  readonly isLasting: boolean = false;

  constructor(
    readonly code: RefusalCode,
    message: string,
  ) {
    super(message);
  }
}

export function invalid(field: string, cause: string): Refusal {
  return new Refusal("invalid", `${field}: ${cause}`);
}

/** Whether the error means that a source was unavailable or overloaded, rather than that the request was wrong. */
export function isOutage(error: unknown): boolean {
  return error instanceof Refusal && (error.code === "unavailable" || error.code === "exhausted");
}

export function isLasting(error: unknown): boolean {
  return error instanceof Refusal && error.isLasting;
}
