import { type BindRefusal, bindRefusalOf } from "../../../ldap/protocol/bind-refusal.js";
import type { Result } from "../../../ldap/protocol/results.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import type { ConnectFailure } from "./failures.js";

interface Rejection {
  readonly password: Buffer;
  readonly failure: ConnectFailure;
  readonly refusal: BindRefusal | undefined;
  readonly backOff: BackOff;
  readonly until: number;
}

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** Stands for all servers, since the controllers of a domain count failed binds together. */
const WHOLE_DOMAIN = "";

/** Remembers the password that a server has turned down, because trying it too often would lock the account. */
export class RejectedPasswords {
  /** By URL. */
  private readonly rejections = new Map<string, Rejection>();

  get isEmpty(): boolean {
    return this.rejections.size === 0;
  }

  has(password: Buffer): boolean {
    return [...this.rejections.values()].some((rejection) => rejection.password.equals(password));
  }

  /** Undefined if the password is worth trying on this server now. */
  failureOf(url: string, password: Buffer): ConnectFailure | undefined {
    return [url, WHOLE_DOMAIN]
      .map((place) => this.find(place, password))
      .find((rejection) => rejection !== undefined && performance.now() < rejection.until)?.failure;
  }

  /** For a result of invalidCredentials. */
  add(url: string, password: Buffer, result: Result, failure: ConnectFailure): void {
    const refusal = bindRefusalOf(result);
    const place = refusal === "wrong_password" ? WHOLE_DOMAIN : url;
    const last = this.find(place, password);
    const backOff = last !== undefined && last.refusal === refusal ? last.backOff : backOffFor(refusal);
    this.rejections.set(place, { password, failure, refusal, backOff, until: performance.now() + backOff.nextMs() });
  }

  /** A new password then counts as new only until its first try, even if that does not reach a server. */
  forgetAllBut(password: Buffer): void {
    for (const [place, rejection] of this.rejections)
      if (!rejection.password.equals(password)) this.rejections.delete(place);
  }

  accepted(url: string): void {
    this.rejections.delete(url);
    this.rejections.delete(WHOLE_DOMAIN);
  }

  private find(place: string, password: Buffer): Rejection | undefined {
    const last = this.rejections.get(place);
    return last?.password.equals(password) ? last : undefined;
  }
}

/** Each wait is between half of the back-off's time and all of it. */
function backOffFor(refusal: BindRefusal | undefined): BackOff {
  switch (refusal) {
    // A hundred sidecars then try about twice in half an hour, where a usual policy allows five to ten tries.
    case "wrong_password":
      return new BackOff(48 * HOUR_MS, 48 * HOUR_MS);
    // Other servers give the same answer while a replica lacks the account, so the first wait is shorter.
    case undefined:
      return new BackOff(HOUR_MS, 48 * HOUR_MS);
    // The password may be wrong as well, and would count as soon as the lock ends.
    case "account_locked":
      return new BackOff(MINUTE_MS, 15 * MINUTE_MS);
    // These do not count towards a lockout, and the sidecar should return soon after the account is put right.
    default:
      return new BackOff(2000, MINUTE_MS);
  }
}
