// What the feed reads from a domain controller besides its changes.
import { type Dn, dnOrNone } from "../../../../cache/record.js";
import type { Entry } from "../../../../ldap/entry.js";
import type { FilterNode } from "../../../../ldap/filter/filter-parser.js";
import { valuesOf } from "../../../../ldap/protocol/responses.js";
import type { Schema } from "../../../../ldap/schema/schema.js";
import { isLastingRefusal } from "../../client/failures.js";
import type { FeedContext } from "../change-feed.js";
import type { FeedConnection } from "../feed-connection.js";
import { binaryValuesOf } from "./object-guid.js";

export interface Controller {
  /**
   * Names the copy of the database that a cookie belongs to. It stays the same across a restart, and changes with a
   * restore from a backup. Undefined if the server does not say.
   */
  readonly id: string | undefined;
  readonly namingContexts: readonly Dn[];
}

export async function readController({ connection, schema }: FeedContext): Promise<Controller> {
  const rootDse = await connection.read("", ["dsServiceName", "namingContexts"]);
  const [service] = valuesOf(rootDse, "dsservicename", schema);
  const settings = service === undefined ? undefined : await readIfAllowed(connection, service, ["invocationId"]);
  const [invocationId] = binaryValuesOf(settings, "invocationid");
  return {
    id: service && `${service} ${invocationId?.toString("hex")}`,
    namingContexts: valuesOf(rootDse, "namingcontexts", schema).flatMap((text) => dnOrNone(text, schema) ?? []),
  };
}

/** The update sequence number, which rises by at least one for each object that is written. NaN if it is not given. */
export async function readUsn({ connection, schema }: FeedContext): Promise<number> {
  const rootDse = await connection.read("", ["highestCommittedUSN"]);
  return Number(valuesOf(rootDse, "highestcommittedusn", schema)[0]);
}

/** The user among the SIDs that the connection is bound with. A bind name such as user@example.com does not give it. */
export async function findAccount(connection: FeedConnection, domain: Dn, schema: Schema): Promise<Dn | undefined> {
  const sids = binaryValuesOf(await readIfAllowed(connection, "", ["tokenGroups"]), "tokengroups");
  if (sids.length === 0) return undefined;
  const filters = sids.map((value): FilterNode => ({ kind: "equal", attribute: "objectSid", value }));
  const isUser: FilterNode = { kind: "equal", attribute: "objectClass", value: Buffer.from("user") };
  const filter: FilterNode = { kind: "and", filters: [{ kind: "or", filters }, isUser] };
  let account: Dn | undefined;
  await connection.search({ base: domain.text, scope: "subtree", filter, attributes: ["1.1"] }, function* ({ dn }) {
    account = dnOrNone(dn, schema);
    yield;
  });
  return account;
}

/** An entry without attributes if the server refuses for good, as it does with a referral to another domain. */
export async function readIfAllowed(
  connection: FeedConnection,
  dn: string,
  attributes: readonly string[],
): Promise<Entry | undefined> {
  try {
    return await connection.read(dn, attributes);
  } catch (error) {
    if (isLastingRefusal(error)) return { dn, attributes: [] };
    throw error;
  }
}
