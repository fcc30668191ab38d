import { ROOT } from "../../cache/record.js";
import type { IdentitySettings } from "../../config/identity-shape.js";
import { keyOrNone } from "../../ldap/dn/dn.js";
import type { FilterNode } from "../../ldap/filter/filter-parser.js";
import { parseFilter } from "../../ldap/filter/filter-parser.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { IdentityRules } from "./identity-lookups.js";

const USER_CLASSES = ["person", "posixAccount"];
const GROUP_CLASSES = ["groupOfNames", "groupOfUniqueNames", "groupOfMembers", "posixGroup", "group"];
/** A computer is of the class "user" too, but of another category. */
const ACTIVE_DIRECTORY_USERS = parseFilter("(&(objectCategory=person)(objectClass=user))");

/** Fills in what the `users` and `groups` sections leave out. */
export function identityRulesOf(
  { users, groups }: IdentitySettings,
  upstream: Upstream | undefined,
  configured: Schema,
): IdentityRules {
  const schema = upstream?.profile.schema;
  const isActiveDirectory = schema?.isActiveDirectory === true;
  const base = upstream?.base ?? ROOT;

  /** A class that the directory lacks would keep the sidecar from judging changed entries by the filter. */
  function ofClasses(names: readonly string[]): FilterNode {
    const known = names.filter((name) => schema?.knowsClass(name));
    return parseFilter(`(|${(known.length > 0 ? known : names).map((name) => `(objectClass=${name})`).join("")})`);
  }

  const memberUid = schema?.loose.describe("memberUid").type;
  const formOf = (value: string): string | undefined => schema?.identityOf(`memberUid=${value}`);
  return {
    users: {
      base: users.base ?? base,
      filter: users.filter ?? (isActiveDirectory ? ACTIVE_DIRECTORY_USERS : ofClasses(USER_CLASSES)),
      nameAttributes: users.nameAttributes ?? (isActiveDirectory ? ["sAMAccountName", "userPrincipalName"] : ["uid"]),
    },
    groups: { ...groups, base: groups.base ?? base, filter: groups.filter ?? ofClasses(GROUP_CLASSES) },
    isActiveDirectory,
    ignoresMemberUidCase: memberUid !== undefined && !isActiveDirectory && formOf("A") === formOf("a"),
    identityOf: upstream?.profile.identityOf ?? ((dn): string => keyOrNone(dn, configured) ?? dn),
  };
}
