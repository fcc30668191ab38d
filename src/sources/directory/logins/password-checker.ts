import { randomBytes, randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Dn } from "../../../cache/record.js";
import { PASSWORD_POLICY_REQUEST, policyErrorOf } from "../../../ldap/protocol/password-policy.js";
import { bind } from "../../../ldap/protocol/requests.js";
import type { Response } from "../../../ldap/protocol/responses.js";
import { BIND_DONE, readResult } from "../../../ldap/protocol/responses.js";
import { describeResult } from "../../../ldap/protocol/results.js";
import { hostOf, isEncrypted, socketPathOf } from "../../../ldap/protocol/server-url.js";
import { isLoopback } from "../../../runtime/loopback.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import { ConnectionPool } from "../client/connection-pool.js";
import { Deadline } from "../client/deadline.js";
import { asRefusal, ConnectionLost, withOneRetry } from "../client/failures.js";
import type { Servers } from "../client/servers.js";
import type { LoginRefusal } from "./bind-outcome.js";
import { outcomeOfBind } from "./bind-outcome.js";

const TIMED_FAILURES = 32;

/** Checks passwords by binding. Its connections are its own and serve nothing else, so logins cannot starve reads. */
export class PasswordChecker {
  private readonly pool: ConnectionPool;
  /** How long the server took to refuse the last wrong passwords. */
  private readonly failureTimesMs: number[] = [];
  private lastSuccessMs = 0;

  constructor(
    private readonly servers: Servers,
    private readonly base: Dn,
  ) {
    this.pool = new ConnectionPool(servers);
  }

  /** Set if passwords would cross a network in clear. */
  get warning(): Problem | undefined {
    const { settings } = this.servers;
    const isLocal = (url: string): boolean => socketPathOf(url) !== undefined || isLoopback(hostOf(url));
    const urls = settings.urls.filter((url) => !isLocal(url) && !isEncrypted(url, settings));
    if (urls.length === 0) return undefined;
    return {
      cause: "passwords travel to the directory without TLS",
      advice: `use ldaps:// or start_tls for ${urls.join(", ")}`,
    };
  }

  /** The password must not be empty, since a server may take that for an anonymous bind and accept it. */
  async check(dn: string, password: string, signal: AbortSignal): Promise<LoginRefusal | "ok"> {
    const { outcome, tookMs } = await this.bind(dn, Buffer.from(password), signal);
    if (outcome === "ok") this.lastSuccessMs = tookMs;
    if (outcome === "invalid_credentials" && this.failureTimesMs.push(tookMs) > TIMED_FAILURES)
      this.failureTimesMs.shift();
    return outcome;
  }

  /**
   * For a name that is nobody's. It fails as a check would if the directory is out of reach, and otherwise takes as long
   * as a wrong password, for which a server computes a hash.
   */
  async checkNobody(signal: AbortSignal): Promise<void> {
    const { failureTimesMs } = this;
    const usualMs = failureTimesMs[randomInt(failureTimesMs.length || 1)] ?? this.lastSuccessMs;
    await this.bind(
      `cn=ditcache-no-such-user,${this.base.text}`,
      Buffer.from(randomBytes(16).toString("hex")),
      signal,
      usualMs,
    );
  }

  private async bind(
    dn: string,
    password: Buffer,
    signal: AbortSignal,
    leastMs = 0,
  ): Promise<{ outcome: LoginRefusal | "ok"; tookMs: number }> {
    const deadline = new Deadline(this.servers.settings.timeoutMs, signal);
    const attempt = async (): Promise<{ outcome: LoginRefusal | "ok"; tookMs: number }> => {
      const connection = await this.pool.borrow(deadline);
      const startedAt = performance.now();
      try {
        const outcome = await deadline.race(connection.ask(bind(dn, password), readOutcome, PASSWORD_POLICY_REQUEST));
        const tookMs = performance.now() - startedAt;
        // A timer cannot wait for less than a millisecond.
        if (leastMs - tookMs >= 1) await sleep(leastMs - tookMs);
        return { outcome, tookMs };
      } catch (error) {
        // A bind cannot be abandoned.
        connection.close();
        if (error instanceof ConnectionLost) this.pool.closeIdle();
        throw error;
      } finally {
        this.pool.giveBack(connection);
      }
    };
    try {
      return await withOneRetry(attempt);
    } catch (error) {
      throw asRefusal(error);
    } finally {
      deadline.clear();
    }
  }
}

function readOutcome(response: Response): LoginRefusal | "ok" {
  const result = readResult(response, BIND_DONE);
  const outcome = outcomeOfBind(result, policyErrorOf(response));
  if (outcome === undefined)
    throw new Refusal("unavailable", `the directory answered the bind with ${describeResult(result)}`);
  return outcome;
}
