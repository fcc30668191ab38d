import { getSystemErrorMap } from "node:util";

/** The operating system's words for a failed call, such as "permission denied". Undefined for any other error. */
export function systemCause(error: unknown): string | undefined {
  const { errno, syscall } = error as NodeJS.ErrnoException;
  return errno === undefined || syscall === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
}
