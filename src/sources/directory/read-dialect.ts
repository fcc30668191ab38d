import type { Entry } from "../../ldap/entry.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import {
  SCHEMA_OBJECT_ATTRIBUTES,
  SCHEMA_OBJECT_FILTER,
  type SchemaObject,
  SchemaObjects,
} from "../../ldap/schema/directory/active-directory/schema-objects.js";
import type { Dialect } from "../../ldap/schema/directory/dialect.js";
import { standardSchema } from "../../ldap/schema/schema.js";
import { isLastingRefusal } from "./client/failures.js";
import type { LdapClient } from "./client/ldap-client.js";

/** What `readDialect` needs of the root DSE. */
export const DIALECT_ATTRIBUTES: readonly string[] = ["supportedCapabilities", "schemaNamingContext", "vendorVersion"];

/** Of a domain controller, and of Lightweight Directory Services. */
const ACTIVE_DIRECTORY_CAPABILITIES = ["1.2.840.113556.1.4.800", "1.2.840.113556.1.4.1851"];

/** Plain data, so that it can be saved. */
export interface DialectReading {
  readonly server: Dialect["server"];
  /** The attributes of each of Active Directory's schema objects. Empty unless the account may read them all. */
  readonly schemaObjects: readonly SchemaObject[];
}

export async function readDialect(
  client: Pick<LdapClient, "search">,
  rootDse: Entry | undefined,
): Promise<DialectReading> {
  const values = (name: string): readonly string[] => valuesOf(rootDse, name, standardSchema);
  if (values("supportedcapabilities").some((oid) => ACTIVE_DIRECTORY_CAPABILITIES.includes(oid))) {
    const [base] = values("schemanamingcontext");
    return {
      server: "active_directory",
      schemaObjects: base === undefined ? [] : await readSchemaObjects(client, base),
    };
  }
  return { server: values("vendorversion")[0]?.startsWith("389-Directory/") ? "389" : "unknown", schemaObjects: [] };
}

export function dialectOf({ server, schemaObjects }: DialectReading): Dialect {
  if (server !== "active_directory") return { server };
  const objects = new SchemaObjects();
  for (const object of schemaObjects) objects.add(object);
  return { server, objects };
}

async function readSchemaObjects(client: Pick<LdapClient, "search">, base: string): Promise<SchemaObject[]> {
  const objects: SchemaObject[] = [];
  const request = { base, filter: SCHEMA_OBJECT_FILTER, attributes: SCHEMA_OBJECT_ATTRIBUTES, sizeLimit: 0 };
  try {
    for await (const { entries, end } of client.search({ ...request, scope: "one_level" })) {
      for (const { attributes } of entries)
        objects.push({ attributes: attributes.map(({ name, values }) => ({ name, values })) });
      if (end === "complete") return objects;
    }
  } catch (error) {
    if (!isLastingRefusal(error)) throw error;
  }
  return [];
}
