import type { Refusal } from "../runtime/refusal.js";
import type { Permission } from "./permissions.js";
import type { Role, TokenStore } from "./token-store.js";

/** A call that asks to be let in. */
export interface Applicant {
  readonly token: string | undefined;
  /** This and `peer` are for the log. */
  readonly method: string;
  peer(): string;
}

/** What a grant needs of `TokenAuth`. */
export interface Judge {
  readonly tokens: TokenStore;
  /** These are reviewed as soon as the tokens change. */
  readonly watchedGrants: Set<Grant>;
  /** Undefined if the roles have the permission. */
  judge(applicant: Applicant, roles: readonly Role[], permission: Permission, isReview: boolean): Refusal | undefined;
}

/** What one call may do. It follows the token files for as long as the call is open. */
export class Grant {
  private roles: readonly Role[];
  private version: number;
  private revokedWith: Refusal | undefined;
  private listeners: ((refusal: Refusal) => void)[] | undefined;
  private isClosed = false;

  /** The call cannot go on without `permission`. */
  constructor(
    private readonly auth: Judge,
    private readonly applicant: Applicant,
    private readonly permission: Permission,
  ) {
    this.version = auth.tokens.version;
    this.roles = this.currentRoles();
  }

  /** Undefined if the call may do this now. */
  check(permission: Permission): Refusal | undefined {
    return this.revocation() ?? this.auth.judge(this.applicant, this.roles, permission, false);
  }

  /** Undefined unless the token has lost the right to this call. Putting the token back does not undo that. */
  revocation(): Refusal | undefined {
    const { auth, applicant, permission } = this;
    if (this.revokedWith !== undefined || this.version === auth.tokens.version) return this.revokedWith;
    this.version = auth.tokens.version;
    this.roles = this.currentRoles();
    const refusal = auth.judge(applicant, this.roles, permission, true);
    this.revokedWith = refusal;
    if (refusal !== undefined) for (const listener of this.listeners ?? []) listener(refusal);
    return refusal;
  }

  /** For a call that waits or streams. Most calls are over at once, and are spared the cost of being watched. */
  whenRevoked(listener: (refusal: Refusal) => void): void {
    const refusal = this.revocation();
    if (refusal !== undefined) return void listener(refusal);
    if (this.isClosed) return;
    this.listeners = [...(this.listeners ?? []), listener];
    this.auth.watchedGrants.add(this);
  }

  close(): void {
    this.isClosed = true;
    if (this.listeners !== undefined) this.auth.watchedGrants.delete(this);
  }

  private currentRoles(): Role[] {
    const { token } = this.applicant;
    return token === undefined ? [] : this.auth.tokens.rolesOf(token);
  }
}
