import type { TokenFiles } from "../config/access.js";
import { LogRateLimiter } from "../runtime/log-rate-limiter.js";
import { Refusal } from "../runtime/refusal.js";
import type { Core } from "./core.js";
import { type Applicant, Grant, type Judge } from "./grant.js";
import type { Permission } from "./permissions.js";
import { type Role, TokenStore } from "./token-store.js";

/** "revoked" is for a call that was let in, and whose token has lost the right to it since. */
export type RefusalReason = "missing" | "unknown" | "denied" | "revoked";

export const NO_REFUSALS: Readonly<Record<RefusalReason, number>> = { missing: 0, unknown: 0, denied: 0, revoked: 0 };

/** Decides which bearer token may do what, and counts and logs the tokens that it refuses. */
export class TokenAuth implements Judge {
  readonly refusals: Record<RefusalReason, number> = { ...NO_REFUSALS };
  readonly tokens: TokenStore;
  readonly watchedGrants: Set<Grant> = new Set();
  /** The roles that have each permission. Undefined: it needs no token. */
  private readonly holders: Record<Permission, readonly Role[] | undefined>;
  /** One for each reason, so that a noisy client does not hide another kind of trouble. */
  private readonly logLimiters = new Map<RefusalReason, LogRateLimiter>();

  constructor(
    files: TokenFiles,
    private readonly deps: Pick<Core, "clock" | "log">,
  ) {
    const tokens = new TokenStore(files, deps);
    // With a read token and no data token, changes are closed to all: having no token must not allow more than having one.
    const guardsData = tokens.hasFileFor("read") || tokens.hasFileFor("data");
    this.holders = {
      metadata: guardsData ? ["read", "data", "admin"] : undefined,
      read: guardsData ? ["read", "data"] : undefined,
      data: guardsData ? ["data"] : undefined,
      admin: tokens.hasFileFor("admin") ? ["admin"] : ["data"],
    };
    tokens.onChange = (): void => {
      for (const grant of this.watchedGrants) grant.revocation();
    };
    this.tokens = tokens;
  }

  /** The transport must close the grant when the call ends. */
  admit(applicant: Applicant, permission: Permission): Grant | Refusal {
    const grant = new Grant(this, applicant, permission);
    return grant.check(permission) ?? grant;
  }

  judge(applicant: Applicant, roles: readonly Role[], permission: Permission, isReview: boolean): Refusal | undefined {
    const holders = this.holders[permission];
    if (holders === undefined || roles.some((role) => holders.includes(role))) return undefined;
    const reason = applicant.token === undefined ? "missing" : roles.length === 0 ? "unknown" : "denied";
    this.record(isReview ? "revoked" : reason, applicant);
    if (reason === "missing") return new Refusal("unauthenticated", 'send "authorization: Bearer TOKEN"');
    if (reason === "unknown")
      return new Refusal("unauthenticated", `the token is ${isReview ? "no longer" : "not"} valid`);
    const configured = holders.filter((role) => this.tokens.hasFileFor(role));
    const needed = configured.length > 0 ? `${configured.join(" or ")} token` : `${permission} token, and none is set`;
    return new Refusal("denied", `this call needs the ${needed}`);
  }

  private record(reason: RefusalReason, applicant: Applicant): void {
    const total = ++this.refusals[reason];
    const limiter = this.logLimiters.get(reason) ?? new LogRateLimiter(this.deps.clock);
    this.logLimiters.set(reason, limiter);
    if (limiter.allow())
      this.deps.log.warn({ reason, method: applicant.method, peer: applicant.peer(), total }, "refused a call's token");
  }
}
