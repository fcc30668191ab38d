// How servers say why a bind failed, or that a password must be changed: draft-behera-ldap-password-policy, and the
// older control of 389 Directory Server and OpenDJ.

import { BerReader, element, octets, SEQUENCE } from "./ber.js";
import type { Response } from "./responses.js";

export const PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1";
const PASSWORD_EXPIRED = "2.16.840.1.113730.3.4.4";
const [WARNING, ERROR] = [0xa0, 0x81];
const GRACE_LOGINS_LEFT = 0x81;
const ERRORS = ["passwordExpired", "accountLocked", "changeAfterReset"] as const;

export type PolicyError = (typeof ERRORS)[number];

/** Asks the server for its reasons. It is not critical. */
export const PASSWORD_POLICY_REQUEST: Buffer = element(SEQUENCE, [octets(PASSWORD_POLICY)]);

/** It consumes the response's controls. */
export function policyErrorOf({ controls }: Pick<Response, "controls">): PolicyError | undefined {
  let found: PolicyError | undefined;
  let [isExpired, isGraceLogin] = [false, false];
  while (controls?.nextTag !== undefined) {
    const control = controls.enter();
    const oid = control.text();
    control.booleanOr(false);
    isExpired ||= oid === PASSWORD_EXPIRED;
    const value = oid === PASSWORD_POLICY ? control.optionalBytes() : undefined;
    const fields = value?.length ? new BerReader(value).enter() : undefined;
    while (fields?.nextTag !== undefined) {
      if (fields.nextTag === ERROR) found = ERRORS[fields.integer(ERROR)] ?? found;
      else if (fields.nextTag === WARNING) isGraceLogin = fields.enter(WARNING).nextTag === GRACE_LOGINS_LEFT;
      else fields.bytes(fields.nextTag);
    }
  }
  // 389 sends the older control with a grace login too.
  return found ?? (isExpired && !isGraceLogin ? "passwordExpired" : undefined);
}
