export const EXIT = { ok: 0, failure: 1, badInput: 2, notFound: 3 } as const;

/** Ends a command with one line and a status. */
export class CommandError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}
