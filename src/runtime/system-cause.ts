import { getSystemErrorMap } from "node:util";

/** The operating system's words for a failed call, such as "permission denied". Undefined for any other error. */
export function systemCause(error: unknown): string | undefined {
  const { errno, syscall } = error as NodeJS.ErrnoException;
  return errno === undefined || syscall === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
}

/** The message of the innermost error, because libraries wrap the real cause in errors of their own. */
export function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause instanceof Error ? causeOf(error.cause) : (systemCause(error) ?? error.message.trim());
}
