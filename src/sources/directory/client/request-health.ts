import type { Logger } from "pino";
import { describeResult, isRequestFault, REFERRAL } from "../../../ldap/protocol/results.js";
import type { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import { requestAdvice } from "./advice.js";
import { ConnectionLost, ResultRefusal, TimedOut } from "./failures.js";

const FAILURES_IN_A_ROW = 3;
/** A sidecar that answers everything from its cache may not ask again for hours. */
const FORGET_AFTER_MS = 5 * 60_000;
const LOG_INTERVAL_MS = 60_000;

/** Notices when connections can be made, but the requests on them keep failing. */
export class RequestHealth {
  private failureCount = 0;
  private last: { readonly problem: Problem; readonly at: number } | undefined;
  private loggedAt = -Infinity;

  constructor(private readonly log: Logger) {}

  get problem(): Problem | undefined {
    return this.failureCount >= FAILURES_IN_A_ROW && this.isRecent ? this.last?.problem : undefined;
  }

  clear(): void {
    this.failureCount = 0;
  }

  failed(reason: Refusal): void {
    const found = problemOf(reason);
    if (found === undefined) return;
    const problem = { cause: `requests to the directory keep failing: ${found.cause}`, advice: found.advice };
    const at = performance.now();
    this.failureCount = this.isRecent ? this.failureCount + 1 : 1;
    this.last = { problem, at };
    if (this.failureCount < FAILURES_IN_A_ROW || at < this.loggedAt + LOG_INTERVAL_MS) return;
    this.loggedAt = at;
    this.log.warn(`${problem.cause}; ${problem.advice}`);
  }

  private get isRecent(): boolean {
    return this.last !== undefined && performance.now() < this.last.at + FORGET_AFTER_MS;
  }
}

/** Undefined if the failure says nothing about the server. */
function problemOf(reason: Refusal): Problem | undefined {
  if (reason instanceof TimedOut) {
    return { cause: reason.message, advice: "check the server's load and indexes, or raise upstream.timeout" };
  }
  if (reason instanceof ConnectionLost) {
    return { cause: reason.message, advice: "see the server's log, and check any proxy or firewall on the way to it" };
  }
  if (!(reason instanceof ResultRefusal)) return undefined;
  const { result } = reason;
  if (isRequestFault(result) || result.code === REFERRAL) return undefined;
  // The server's own words are left out, because they may quote a DN or a filter.
  return { cause: `it answers ${describeResult({ ...result, diagnostic: "" })}`, advice: requestAdvice(result) };
}
