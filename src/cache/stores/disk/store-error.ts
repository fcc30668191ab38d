import { systemCause } from "../../../runtime/system-cause.js";

/** A disk store that cannot be used or trusted. The message gives the cause alone. */
export class StoreError extends Error {
  override readonly name: string = "StoreError";
}

/** classic-level wraps what LevelDB said in an error of its own. */
export function causeOf(error: unknown): string {
  const { cause, message } = error as Error;
  return cause instanceof Error ? causeOf(cause) : (systemCause(error) ?? message);
}
