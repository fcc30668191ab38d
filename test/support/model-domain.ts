// A small Active Directory in memory, for what Windows does and Samba cannot show.
import type { Entry } from "../../src/ldap/entry.js";
import { SchemaObjects } from "../../src/ldap/schema/directory/active-directory/schema-objects.js";
import { entryOf } from "../ldap/arbitraries.js";
import { ModelDirectory } from "./directory.js";

const SCHEMA_DN = "CN=Schema,CN=Configuration,O=t";
export const PERSON = `CN=Person,${SCHEMA_DN}`;
const STANDARD = "1.3.6.1.4.1.1466.115.121.1";
const NAMES_BY_SYNTAX = {
  [`${STANDARD}.12`]: "member memberOf manager directReports objectCategory distinguishedName",
  [`${STANDARD}.15`]: "cn sn ou o name description telephoneNumber canonicalName",
  [`${STANDARD}.26`]: "unixHomeDirectory",
  [`${STANDARD}.27`]: "groupType logonCount",
  [`${STANDARD}.38`]: "objectClass",
  [`${STANDARD}.40`]: "objectGUID objectSid tokenGroups",
  "1.2.840.113556.1.4.903": "wellKnownObjects",
  "1.2.840.113556.1.4.906": "accountExpires",
  "1.2.840.113556.1.4.907": "nTSecurityDescriptor",
};

export const DOMAIN_SUBSCHEMA: Entry = entryOf(
  {
    attributeTypes: Object.entries(NAMES_BY_SYNTAX).flatMap(([syntax, names], row) =>
      names.split(" ").map((name, i) => `( 1.3.6.1.4.1.32473.${row}.${i} NAME '${name}' SYNTAX '${syntax}' )`),
    ),
    objectClasses: ["( 2.5.6.0 NAME 'top' ABSTRACT )", "( 1.2.840.113556.1.5.9 NAME 'user' SUP top STRUCTURAL )"],
  },
  `CN=Aggregate,${SCHEMA_DN}`,
);

const SCHEMA_OBJECTS: Entry[] = [
  { lDAPDisplayName: "user", defaultObjectCategory: PERSON },
  { lDAPDisplayName: "tokenGroups", systemFlags: "134217748" },
  { lDAPDisplayName: "canonicalName", systemFlags: "134217748" },
  { lDAPDisplayName: "logonCount", systemFlags: "17" },
  { lDAPDisplayName: "objectGUID", systemFlags: "19" },
  { lDAPDisplayName: "memberOf", systemFlags: "17", linkID: "3" },
  { lDAPDisplayName: "directReports", systemFlags: "17", linkID: "43" },
  { lDAPDisplayName: "nTSecurityDescriptor", systemFlags: "26" },
].map((attributes) => entryOf(attributes, `CN=${attributes.lDAPDisplayName},${SCHEMA_DN}`));

export function domainDialect() {
  const objects = new SchemaObjects();
  for (const entry of SCHEMA_OBJECTS) objects.add(entry);
  return { server: "active_directory", objects } as const;
}

/** Like Windows, it finds a base that is spelled without its accents. */
export function modelDomain({ mayReadSchema = true } = {}) {
  const directory = new ModelDirectory();
  const { read, search } = directory;
  const rootDse = { supportedCapabilities: "1.2.840.113556.1.4.800", schemaNamingContext: SCHEMA_DN };
  const bare = (dn: string) => dn.normalize("NFD").replace(/\p{M}/gu, "");
  directory.read = async (dn, attributes) => {
    if (dn === "") return entryOf({ ...rootDse, subschemaSubentry: DOMAIN_SUBSCHEMA.dn }, "");
    return dn === DOMAIN_SUBSCHEMA.dn ? DOMAIN_SUBSCHEMA : read(dn, attributes);
  };
  directory.search = async function* (request) {
    if (request.base === SCHEMA_DN) return yield { entries: mayReadSchema ? SCHEMA_OBJECTS : [], end: "complete" };
    const named = [...directory.entries.values()].find(({ dn }) => bare(dn) === bare(request.base));
    yield* search({ ...request, base: named?.dn ?? request.base });
  };
  return directory;
}
