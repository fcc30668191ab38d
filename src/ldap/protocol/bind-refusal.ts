import { INVALID_CREDENTIALS, type Result } from "./results.js";

/** Why Active Directory refused a bind. It answers all of these with invalidCredentials. */
export type BindRefusal =
  | "no_such_account"
  | "wrong_password"
  | "outside_logon_hours"
  | "workstation_not_allowed"
  | "password_expired"
  | "account_disabled"
  | "account_expired"
  | "password_must_change"
  | "account_locked";

/** By the Windows error code, in hexadecimal. */
const REFUSALS = new Map<string, BindRefusal>([
  ["525", "no_such_account"],
  ["52e", "wrong_password"],
  ["530", "outside_logon_hours"],
  ["531", "workstation_not_allowed"],
  ["532", "password_expired"],
  ["533", "account_disabled"],
  ["701", "account_expired"],
  ["773", "password_must_change"],
  ["775", "account_locked"],
]);

/** Reads the "data 52e" in a bind's diagnostic message. Undefined for any other result, or a code that is not known. */
export function bindRefusalOf({ code, diagnostic }: Result): BindRefusal | undefined {
  if (code !== INVALID_CREDENTIALS) return undefined;
  return REFUSALS.get(/\bdata ([\da-f]+)\b/i.exec(diagnostic)?.[1]?.toLowerCase() ?? "");
}
