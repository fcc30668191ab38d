import { quote } from "../../config/quote.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import { Refusal } from "../../runtime/refusal.js";
import { ConnectionLost, Throttled, TimedOut } from "../../sources/directory/client/failures.js";
import { readGrant } from "../../sources/directory/grants.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import type { Core } from "../core.js";
import type { Identity } from "../identity/identity.js";
import { identityRulesOf } from "../identity/identity-rules.js";
import { counted, type Finding, failed, ok, problemOf, warning } from "./finding.js";

const MAX_NAMED_GROUPS = 20;

export async function checkUser(core: Core, upstream: Upstream, identity: Identity, name: string): Promise<Finding> {
  const { users, groups } = identityRulesOf(core.identity, upstream, core.schema);
  const grantOn = (base: string): string => readGrant({ ...upstream.profile.grantFacts, base });
  try {
    const { user } = await identity.getUser(name, { attributes: ["1.1"], amongGroups: [] });
    if (user === undefined) {
      return failed("user", {
        cause: `no user below ${users.base.text} has ${quote(name)} as ${users.nameAttributes.join(" or ")}`,
        advice: `check the name, users.name_attributes, users.base_dn and users.filter; if they are right, ${grantOn(users.base.text)}`,
      });
    }
    const dn = dnOfEncoded(user.encodedEntry);
    if (user.disabled)
      return warning("user", {
        cause: `${dn} is disabled, and so in no group`,
        advice: "enable it, or try another user",
      });
    if (user.groups.length === 0) {
      return warning("user", {
        cause: `${dn} is in no group below ${groups.base.text}`,
        advice: `if that is wrong, ${widerBaseAdvice(upstream)}check groups.base_dn and groups.filter; if they are right, ${grantOn(groups.base.text)}`,
      });
    }
    const names = user.groups.map((group) => group.name || group.dn.text);
    const listed = [...names.slice(0, MAX_NAMED_GROUPS), ...(names.length > MAX_NAMED_GROUPS ? ["..."] : [])];
    return ok("user", `${dn} is in ${counted(names.length, "group", "groups")}: ${listed.join(", ")}`);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const isUnanswered = [ConnectionLost, TimedOut, Throttled].some((kind) => error instanceof kind);
    if (isUnanswered || !upstream.client.isUp) return failed("user", problemOf(error));
    return failed("user", {
      cause: error.message,
      advice: "check the users and groups sections, and the account's rights",
    });
  }
}

/** Groups are looked for only below `upstream.base_dn`, which is often set to the branch of the people alone. */
function widerBaseAdvice({ base, profile }: Upstream): string {
  const isTop = profile.namingContexts.some(({ key }) => key === base.key);
  const top = profile.namingContexts.find(({ key }) => isAtOrBelow(base.key, key));
  return isTop || top === undefined ? "" : `widen upstream.base_dn to hold the groups too, at most to ${top.text}, or `;
}
