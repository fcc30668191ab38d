// Judges answers to "has this subject access?" against the record of changes in the directory.

export interface Answer {
  subject: number;
  grants: boolean;
  start: number;
  end: number;
  sidecar: number;
  /** LDAP has no mark. */
  mark: "current" | "stale" | "none";
  /** How long after a change an answer that is not stale may still show the old state. */
  boundMs: number;
}

interface State {
  readonly grants: boolean;
  readonly beganAt: number;
  /** When every server that takes requests had it. */
  doneAt: number;
}

export interface Limits {
  /** The same as `boundMs`, for a stale answer. */
  staleBoundMs: number;
  /** How long a sidecar may take to follow the directory again after a fault has ended. */
  recoveryMs: number;
}

export class AccessChecker {
  /** Answers for which only one verdict was allowed, and those which a recent change let be either. */
  readonly counts = { checked: 0, undecided: 0, stale: 0 };
  private readonly states: State[][];
  private readonly disturbances: { sidecar: number | "all"; from: number; until: number }[] = [];

  /** Every subject starts with access. */
  constructor(
    subjectCount: number,
    private readonly limits: Limits,
  ) {
    this.states = Array.from({ length: subjectCount }, () => [{ grants: true, beganAt: -Infinity, doneAt: -Infinity }]);
  }

  /** Call it before the change is sent, and the function that it returns once the change is in the directory. */
  change(subject: number, grants: boolean, beganAt: number) {
    const state = { grants, beganAt, doneAt: Infinity };
    this.states[subject].push(state);
    return (at: number) => {
      state.doneAt = at;
    };
  }

  /** For a fault that may keep a sidecar from the directory. The function that it returns marks its end. */
  disturb(sidecar: number | "all", from: number) {
    const disturbance = { sidecar, from, until: Infinity };
    this.disturbances.push(disturbance);
    return (at: number) => {
      disturbance.until = at;
    };
  }

  /** Undefined if the answer is allowed. */
  faultOf(answer: Answer): string | undefined {
    const { subject, grants, start, end, mark, boundMs } = answer;
    const allowedMs =
      mark === "stale" || (mark === "none" && this.wasDisturbed(answer)) ? this.limits.staleBoundMs : boundMs;
    const states = this.states[subject];
    const latest = states.findLastIndex(({ beganAt }) => beganAt <= end);
    // Changes alternate, so either verdict is right until the latest has been in force for the bound.
    const lateMs = start - states[latest].doneAt;
    if (mark === "stale") this.counts.stale++;
    this.counts[lateMs > allowedMs ? "checked" : "undecided"]++;
    if (lateMs <= allowedMs || grants === states[latest].grants) return undefined;
    return `${grants ? "granted" : "denied"} ${Math.round(lateMs)} ms after the change, where ${allowedMs} ms are allowed`;
  }

  private wasDisturbed({ sidecar, start, end }: Answer) {
    return this.disturbances.some(
      (each) =>
        (each.sidecar === "all" || each.sidecar === sidecar) &&
        each.from <= end &&
        start <= each.until + this.limits.recoveryMs,
    );
  }
}
