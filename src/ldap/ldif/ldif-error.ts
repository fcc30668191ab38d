/** LDIF that cannot be read. The message gives the cause alone; the caller knows the file's name. */
export class LdifError extends Error {
  override readonly name: string = "LdifError";

  constructor(
    /** Counted from 1. For a folded line, where it starts. */
    readonly line: number,
    cause: string,
  ) {
    super(cause);
  }
}
