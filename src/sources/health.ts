/** Why something does not work, in words for an operator. Neither text may hold entry data or a secret. */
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
