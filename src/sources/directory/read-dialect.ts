import type { Entry } from "../../ldap/entry.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import {
  SCHEMA_OBJECT_ATTRIBUTES,
  SCHEMA_OBJECT_FILTER,
  SchemaObjects,
} from "../../ldap/schema/directory/active-directory/schema-objects.js";
import { type Dialect, UNKNOWN_DIALECT } from "../../ldap/schema/directory/dialect.js";
import { standardSchema } from "../../ldap/schema/schema.js";
import { isLastingRefusal } from "./client/failures.js";
import type { LdapClient } from "./client/ldap-client.js";

/** What `readDialect` needs of the root DSE. */
export const DIALECT_ATTRIBUTES: readonly string[] = ["supportedCapabilities", "schemaNamingContext", "vendorVersion"];

/** Of a domain controller, and of Lightweight Directory Services. */
const ACTIVE_DIRECTORY_CAPABILITIES = ["1.2.840.113556.1.4.800", "1.2.840.113556.1.4.1851"];

export async function readDialect(client: Pick<LdapClient, "search">, rootDse: Entry | undefined): Promise<Dialect> {
  const values = (name: string): readonly string[] => valuesOf(rootDse, name, standardSchema);
  if (values("supportedcapabilities").some((oid) => ACTIVE_DIRECTORY_CAPABILITIES.includes(oid))) {
    const [base] = values("schemanamingcontext");
    const objects = base === undefined ? undefined : await readSchemaObjects(client, base);
    return { server: "active_directory", objects: objects ?? new SchemaObjects() };
  }
  return values("vendorversion")[0]?.startsWith("389-Directory/") ? { server: "389" } : UNKNOWN_DIALECT;
}

/** Undefined unless the account may read them all. */
async function readSchemaObjects(client: Pick<LdapClient, "search">, base: string): Promise<SchemaObjects | undefined> {
  const objects = new SchemaObjects();
  const request = { base, filter: SCHEMA_OBJECT_FILTER, attributes: SCHEMA_OBJECT_ATTRIBUTES, sizeLimit: 0 };
  try {
    for await (const { entries, end } of client.search({ ...request, scope: "one_level" })) {
      for (const entry of entries) objects.add(entry);
      if (end === "complete") return objects;
    }
  } catch (error) {
    if (!isLastingRefusal(error)) throw error;
  }
  return undefined;
}
