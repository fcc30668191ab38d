// What an operator should change, for each way in which a connection or a request fails.
import { type BindRefusal, bindRefusalOf } from "../../../ldap/protocol/bind-refusal.js";
import { INVALID_CREDENTIALS, isOverload, nameOfResult, type Result } from "../../../ldap/protocol/results.js";
import { socketPathOf } from "../../../ldap/protocol/server-url.js";
import { tlsAdvice } from "../../../runtime/tls-advice.js";
import { ConnectFailure, ConnectionLost, ldapCauseOf, TimedOut } from "./failures.js";

export type BindMethod = "simple" | "external" | "anonymous";

export const DNS_ADVICE = "check the host name in upstream.urls, and this machine's DNS";
export const EXTERNAL_ADVICE =
  "have the server accept SASL EXTERNAL and map the certificate's subject or the socket's user to an account, or set upstream.bind_dn";

const OVERLOAD_ADVICE = "check the server's load and its log, or add another replica to upstream.urls";
const TLS_NEEDED_ADVICE = "use an ldaps:// URL or set upstream.start_tls, since the server demands encryption";
const ACCOUNT_NEEDED_ADVICE = "set upstream.bind_dn and upstream.bind_password_file";

const STRONGER_BIND_ADVICE = `${TLS_NEEDED_ADVICE}; Active Directory accepts no password over plain LDAP when it requires signing, so also set upstream.ca_file to the authority of its certificate`;
const LONG_WAIT_ADVICE =
  "to avoid a lockout, a running sidecar does not try this password again for a long time, so change the file or restart the sidecar";
const NEW_PASSWORD_ADVICE = "set a new one, and put it in upstream.bind_password_file";

const REFUSAL_ADVICE: Readonly<Record<BindRefusal, string>> = {
  no_such_account: "the account does not exist: check upstream.bind_dn",
  wrong_password: `the password is wrong, or the account does not exist: check upstream.bind_dn and the password in upstream.bind_password_file; ${LONG_WAIT_ADVICE}`,
  outside_logon_hours: "the account may not log on at this time: clear its logon hours",
  workstation_not_allowed: "the account may log on only to certain computers: clear its userWorkstations",
  password_expired: `the account's password has expired: ${NEW_PASSWORD_ADVICE}`,
  account_disabled: "the account is disabled: enable it",
  account_expired: "the account has expired: clear or move its expiry date",
  password_must_change: `the account must change its password at the next logon: clear that option, or ${NEW_PASSWORD_ADVICE}`,
  account_locked: "the account is locked out: find what still binds with an old password, and then unlock the account",
};

/** By the name of the result code. */
const REQUEST_ADVICE: Readonly<Record<string, string>> = {
  operationsError: `see the server's log; if it demands a bind, ${ACCOUNT_NEEDED_ADVICE}`,
  timeLimitExceeded: "index the attributes that searches test, or raise the account's time limit on the server",
  adminLimitExceeded: "index the attributes that searches test, or raise the account's limits on the server",
  referral: "put the server that holds these entries in upstream.urls, since the sidecar follows no referral",
  strongerAuthRequired: TLS_NEEDED_ADVICE,
  confidentialityRequired: TLS_NEEDED_ADVICE,
  inappropriateAuthentication: ACCOUNT_NEEDED_ADVICE,
  insufficientAccessRights: "give the account the right to read and search below upstream.base_dn",
  unwillingToPerform: `check that the server holds upstream.base_dn; if it demands a bind, ${ACCOUNT_NEEDED_ADVICE}`,
};

export function requestAdvice(result: Result): string {
  return isOverload(result) ? OVERLOAD_ADVICE : (REQUEST_ADVICE[nameOfResult(result)] ?? "see the server's log");
}

export function bindAdvice(result: Result, method: BindMethod): string {
  const name = nameOfResult(result);
  if (isOverload(result)) return OVERLOAD_ADVICE;
  if (name === "confidentialityRequired") return TLS_NEEDED_ADVICE;
  if (name === "strongerAuthRequired") return STRONGER_BIND_ADVICE;
  if (method === "external") return EXTERNAL_ADVICE;
  if (method === "anonymous") return `${ACCOUNT_NEEDED_ADVICE}, since the server refuses anonymous readers`;
  if (name === "invalidDNSyntax") return "set upstream.bind_dn to the account's full DN";
  const refusal = bindRefusalOf(result);
  if (refusal !== undefined) return REFUSAL_ADVICE[refusal];
  const advice =
    "check upstream.bind_dn and the password in upstream.bind_password_file, and that the account is not locked or expired";
  return result.code === INVALID_CREDENTIALS ? `${advice}; ${LONG_WAIT_ADVICE}` : advice;
}

/** For whatever ended an attempt to connect to `url` and bind. */
export function asConnectFailure(error: unknown, url: string, isEncrypted: boolean): ConnectFailure {
  if (error instanceof ConnectFailure) return error;
  const advice = socketPathOf(url) === undefined ? networkAdvice(error, isEncrypted) : socketAdvice(error);
  return new ConnectFailure("connection", ldapCauseOf(error), advice);
}

function networkAdvice(error: unknown, isEncrypted: boolean): string {
  if (error instanceof TimedOut) return "check the firewall and the server's load, or raise upstream.timeout";
  if (error instanceof ConnectionLost) {
    if (!isEncrypted) return "check that the port in upstream.urls speaks plain LDAP; a TLS port needs ldaps://";
    // In TLS 1.3 a server judges our certificate after our handshake has ended, and some then just hang up.
    const otherwise =
      "if the server wants a client certificate, set upstream.cert_file and upstream.key_file to one that it trusts; otherwise check the scheme and port in upstream.urls";
    return tlsAdvice(error.socketError, "upstream") ?? otherwise;
  }
  if (codeOf(error) === "ECONNREFUSED") return "check that the server is running, and the port in upstream.urls";
  return tlsAdvice(error, "upstream") ?? "check the address in upstream.urls, and the network between here and there";
}

function socketAdvice(error: unknown): string {
  if (error instanceof TimedOut) return "check the server's load, or raise upstream.timeout";
  if (codeOf(error) === "EACCES") return "let the sidecar's user write to the socket and enter its directory";
  return "check that the server is running and listens on the socket in upstream.urls";
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
