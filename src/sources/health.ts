/**
 * Why something does not work, in words for an operator. Neither text may hold entry data or a secret of ours. A server's
 * own words may hold anything, so they get into a text only through `describeResult` or `quoteRedis`.
 */
export interface Problem {
  readonly cause: string;
  /** What to change. */
  readonly advice: string;
}

/** How one part that the sidecar depends on is doing. */
export interface Health {
  readonly component: "directory" | "feed" | "mirror" | "redis";
  /** Its state in a few words, such as "connected to ldap://ldap1.example.com". */
  readonly summary: string;
  /** Undefined while it works as configured. */
  readonly problem: Problem | undefined;
}

/** A shortcoming of a part that does work. */
export interface Warning extends Problem {
  readonly component: Health["component"];
}

export function warningsOf(component: Health["component"], problems: readonly (Problem | undefined)[]): Warning[] {
  return problems.flatMap((problem) => (problem ? [{ component, cause: problem.cause, advice: problem.advice }] : []));
}

/** What `describeResult` and `quoteRedis` put before a server's own words. */
const QUOTE_START = /\(-?\d+\): |Redis answered: /;

export function quoteRedis(reply: string): string {
  return `Redis answered: ${reply}`;
}

/** Where a server's words end cannot be told, so all that follows them goes too. */
export function beforeServerWords(text: string): string {
  const start = QUOTE_START.exec(text);
  return start === null ? text : `${text.slice(0, start.index)}${start[0]}…`;
}
