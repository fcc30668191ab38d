import { Refusal } from "../../runtime/refusal.js";
import { requestAdvice } from "../../sources/directory/client/advice.js";
import { ResultRefusal } from "../../sources/directory/client/failures.js";
import type { Health, Problem } from "../../sources/health.js";

export type Check =
  "file" | "dns" | "connection" | "tls" | "bind" | "base" | "limits" | "feed" | "mirror" | "redis" | "user";

/** One line of the doctor's report. */
export interface Finding {
  readonly check: Check;
  /** With a warning, the configuration works, though less well than it could. */
  readonly outcome: "ok" | "warning" | "failed" | "skipped";
  readonly summary: string;
  /** What to change. Only for a warning or a failure. */
  readonly advice?: string;
}

export function ok(check: Check, summary: string): Finding {
  return { check, outcome: "ok", summary };
}

export function skipped(check: Check, reason: string): Finding {
  return { check, outcome: "skipped", summary: reason };
}

export function warning(check: Check, { cause, advice }: Problem): Finding {
  return { check, outcome: "warning", summary: cause, advice };
}

export function failed(check: Check, problem: Problem): Finding {
  return { ...warning(check, problem), outcome: "failed" };
}

/** What the running sidecar would report of this part. */
export function ofHealth(check: Check, { summary, problem }: Health, warnings: readonly Problem[] = []): Finding[] {
  return [problem ? failed(check, problem) : ok(check, summary), ...warnings.map((each) => warning(check, each))];
}

/** For a request to the directory that has failed. */
export function problemOf(error: unknown): Problem {
  if (!(error instanceof Refusal)) throw error;
  const advice =
    error instanceof ResultRefusal ? requestAdvice(error.result) : "see the server's log, or raise upstream.timeout";
  return { cause: error.message, advice };
}

export function counted(count: number, one: string, many: string): string {
  return `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
}
