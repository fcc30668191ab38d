// What an operator should change, for each way in which a change feed is refused.
import { nameOfResult } from "../../../ldap/protocol/results.js";
import type { Refusal } from "../../../runtime/refusal.js";
import { requestAdvice } from "../client/advice.js";
import { ResultRefusal } from "../client/failures.js";
import { FeedNotOffered, FeedRefused, UuidIndexFull } from "./feed-failures.js";

export interface AdviceFacts {
  /** If neither is set, the advice is for 389 Directory Server. */
  readonly isOpenLdap: boolean;
  readonly isActiveDirectory: boolean;
  /** Undefined: anonymous. */
  readonly accountDn: string | undefined;
  /** What the feed was to follow. */
  readonly base: string;
}

export const DOWN_ADVICE =
  "it reconnects by itself; if this lasts, see the server's log, and check that no firewall or proxy ends long-lived connections";

const OR_DO_WITHOUT = "or set upstream.change_feed to none";

export function feedAdvice(reason: Refusal, facts: AdviceFacts): string {
  if (reason instanceof UuidIndexFull)
    return "raise the memory limit, or choose an upstream.base_dn with fewer entries";
  if (facts.isActiveDirectory) return activeDirectoryAdvice(reason, facts);
  if (reason instanceof FeedNotOffered) return offerAdvice(facts);
  const result = reason instanceof FeedRefused || reason instanceof ResultRefusal ? reason.result : undefined;
  if (result === undefined) return `see the server's log, ${OR_DO_WITHOUT}`;
  switch (nameOfResult(result)) {
    case "sizeLimitExceeded":
    case "timeLimitExceeded":
    case "adminLimitExceeded":
      return limitsAdvice(facts);
    case "insufficientAccessRights":
    case "noSuchObject":
      return accessAdvice(facts);
    case "unavailableCriticalExtension":
      return offerAdvice(facts);
    default:
      return requestAdvice(result);
  }
}

function activeDirectoryAdvice(reason: Refusal, { base }: AdviceFacts): string {
  if (reason instanceof FeedNotOffered) return "set upstream.change_feed to auto or dirsync";
  return `bind as an account of the domain that may read ${base} and the top of its naming context, ${OR_DO_WITHOUT}`;
}

function offerAdvice({ isOpenLdap, base }: AdviceFacts): string {
  const enable = isOpenLdap
    ? `add "moduleload syncprov" to slapd's configuration and "overlay syncprov" to the database that holds ${base}`
    : `on 389, set "nsslapd-pluginEnabled: on" for the plugins "Retro Changelog Plugin" and "Content Synchronization"`;
  return `with upstream.change_feed set to auto, ${enable}, ${OR_DO_WITHOUT}`;
}

function limitsAdvice({ isOpenLdap, accountDn }: AdviceFacts): string {
  if (isOpenLdap) {
    const who = accountDn === undefined ? "anonymous" : `dn.exact="${accountDn}"`;
    return `lift the account's size limit, which is 500 unless set: add 'limits ${who} size=unlimited time=unlimited' to slapd's database (olcLimits in cn=config)`;
  }
  const entry = accountDn ?? "the entry that nsslapd-anonlimitsdn names";
  return `lift the account's size limit: on 389, set nsSizeLimit, nsLookThroughLimit and nsTimeLimit to -1 in ${entry}`;
}

function accessAdvice({ isOpenLdap, accountDn, base }: AdviceFacts): string {
  const check = `check that ${base} exists, and let the account read it`;
  if (isOpenLdap) {
    const who = accountDn === undefined ? "anonymous" : `dn.exact="${accountDn}"`;
    return `${check}: put 'access to dn.base="${base}" by ${who} read by * break' before slapd's other rules (olcAccess in cn=config)`;
  }
  const aci = `(targetattr!="aci")(version 3.0; acl "ditcache"; allow (read, search) userdn="ldap:///${accountDn ?? "anyone"}";)`;
  return `${check}; on 389, content synchronization also needs 'aci: ${aci}' in oid=1.3.6.1.4.1.4203.1.9.1.1,cn=features,cn=config`;
}
