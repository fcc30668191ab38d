export const EXIT = { ok: 0, failure: 1, badInput: 2, notFound: 3, notMember: 4 } as const;

/** Ends a command with a one-line message and an exit status. */
export class CommandError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}
