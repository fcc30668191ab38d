// What an operator should change, for each way in which a change feed is refused.
import { nameOfResult } from "../../../ldap/protocol/results.js";
import type { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import { requestAdvice } from "../client/advice.js";
import { ResultRefusal } from "../client/failures.js";
import { type GrantFacts, limitsGrant, readAci, slapdWho } from "../grants.js";
import { FeedNotOffered, FeedRefused, UuidIndexFull } from "./feed-failures.js";

export const DOWN_ADVICE =
  "it reconnects by itself; if this lasts, see the server's log, and check that no firewall or proxy ends long-lived connections";

const OR_DO_WITHOUT = "or set upstream.change_feed to none";

export function feedAdvice(reason: Refusal, facts: GrantFacts): string {
  if (reason instanceof UuidIndexFull)
    return "raise the memory limit, or choose an upstream.base_dn with fewer entries";
  if (facts.server === "active_directory") return activeDirectoryAdvice(reason, facts);
  if (reason instanceof FeedNotOffered) return offerAdvice(facts);
  const result = reason instanceof FeedRefused || reason instanceof ResultRefusal ? reason.result : undefined;
  if (result === undefined) return `see the server's log, ${OR_DO_WITHOUT}`;
  switch (nameOfResult(result)) {
    case "sizeLimitExceeded":
    case "timeLimitExceeded":
    case "adminLimitExceeded":
      return limitsGrant(facts);
    case "insufficientAccessRights":
    case "noSuchObject":
      return accessAdvice(facts);
    case "unavailableCriticalExtension":
      return offerAdvice(facts);
    default:
      return requestAdvice(result);
  }
}

function activeDirectoryAdvice(reason: Refusal, { base }: GrantFacts): string {
  if (reason instanceof FeedNotOffered) return "set upstream.change_feed to auto or dirsync";
  return `bind as an account of the domain that may read ${base} and the top of its naming context, ${OR_DO_WITHOUT}`;
}

function offerAdvice({ server, base }: GrantFacts): string {
  const enable =
    server === "openldap"
      ? `add "moduleload syncprov" to slapd's configuration and "overlay syncprov" to the database that holds ${base}`
      : `on 389, set "nsslapd-pluginEnabled: on" for the plugins "Retro Changelog Plugin" and "Content Synchronization"`;
  return `with upstream.change_feed set to auto, ${enable}, ${OR_DO_WITHOUT}`;
}

function accessAdvice({ server, accountDn, base }: GrantFacts): string {
  const check = `check that ${base} exists, and let the account read it`;
  if (server === "openldap")
    return `${check}: put 'access to dn.base="${base}" by ${slapdWho(accountDn)} read by * break' before slapd's other rules (olcAccess in cn=config)`;
  return `${check}; on 389, content synchronization also needs 'aci: ${readAci("aci", accountDn)}' in oid=1.3.6.1.4.1.4203.1.9.1.1,cn=features,cn=config`;
}

/** slapd finds what has changed since a cookie by a search on entryCSN, which it makes with the account's rights. */
export function entryCsnWarning({ accountDn, base }: GrantFacts): Problem {
  return {
    cause: "the account may not search entryCSN, so the cache is emptied whenever the feed reconnects",
    advice: `put 'access to dn.subtree="${base}" attrs=entryCSN,entryUUID,contextCSN by ${slapdWho(accountDn)} read by * break' before slapd's other rules (olcAccess in cn=config)`,
  };
}
