import type { BindRefusal } from "../../../ldap/protocol/bind-refusal.js";
import { bindRefusalOf } from "../../../ldap/protocol/bind-refusal.js";
import type { PolicyError } from "../../../ldap/protocol/password-policy.js";
import type { Result } from "../../../ldap/protocol/results.js";
import { INVALID_CREDENTIALS, NO_SUCH_OBJECT, SUCCESS, UNWILLING_TO_PERFORM } from "../../../ldap/protocol/results.js";

export const LOGIN_REFUSALS = [
  "invalid_credentials",
  "account_disabled",
  "account_locked",
  "password_expired",
] as const;
export type LoginRefusal = (typeof LOGIN_REFUSALS)[number];

const CONSTRAINT_VIOLATION = 19;
const INAPPROPRIATE_AUTHENTICATION = 48;

/** Logon hours and workstations are an administrator's choice, as switching the account off is. */
const OF_ACTIVE_DIRECTORY: Readonly<Record<BindRefusal, LoginRefusal>> = {
  no_such_account: "invalid_credentials",
  wrong_password: "invalid_credentials",
  outside_logon_hours: "account_disabled",
  workstation_not_allowed: "account_disabled",
  account_disabled: "account_disabled",
  account_expired: "account_disabled",
  password_expired: "password_expired",
  password_must_change: "password_expired",
  account_locked: "account_locked",
};

/** What a bind's result means for the person signing in. Undefined if it says nothing about them. */
export function outcomeOfBind(result: Result, policyError: PolicyError | undefined): LoginRefusal | "ok" | undefined {
  const { code, diagnostic } = result;
  if (policyError === "accountLocked") return "account_locked";
  if (policyError !== undefined) return "password_expired";
  switch (code) {
    case SUCCESS:
      return "ok";
    case INVALID_CREDENTIALS:
      return OF_ACTIVE_DIRECTORY[bindRefusalOf(result) ?? "wrong_password"];
    // Some servers say these of an entry that has just gone, or that has no password.
    case NO_SUCH_OBJECT:
    case INAPPROPRIATE_AUTHENTICATION:
      return "invalid_credentials";
    // The last two are 389's.
    case CONSTRAINT_VIOLATION:
      return /inactivity/i.test(diagnostic) ? "account_disabled" : "account_locked";
    case UNWILLING_TO_PERFORM:
      return /inactivated/i.test(diagnostic) ? "account_disabled" : undefined;
    default:
      return undefined;
  }
}
