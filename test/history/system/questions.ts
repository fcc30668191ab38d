// The ways in which an application asks whether a subject has access. Each resolves with undefined if it gets no verdict.
import {
  Client,
  InvalidCredentialsError,
  NoSuchAttributeError,
  NoSuchObjectError,
  ResultCodeError,
  UnavailableError,
} from "ldapts";
import { DitcacheError, LoginRefusedError, status } from "../../../src/client/index.js";
import { SUFFIX } from "../../support/slapd.js";
import { ACCESS } from "./subjects.js";

const markOf = (stale) => (stale ? "stale" : "current");
const filterOf = ({ type, value }) => `(${type}=${value})`;

/** The only errors that a fault may cause. ldapts gives a plain one when its connection ends. */
export function isOutage(error) {
  if (error instanceof DitcacheError)
    return [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED].includes(error.code);
  return error instanceof ResultCodeError ? error instanceof UnavailableError : error.constructor === Error;
}

async function checkUser(client, who, attributes) {
  const { user, stale } = await client.lookUpUser(who, { attributes, amongGroups: [ACCESS] });
  return { grants: user?.isMember === true, mark: markOf(stale) };
}

/** Each gets a client, a subject and one of its signs. `readsEntry`: the answer may rest on a copy from Redis. */
export const PIPELINED = [
  { name: "a check by name", ask: (client, { uid }) => checkUser(client, uid, ["1.1"]) },
  { name: "a check by DN", ask: (client, { dn }) => checkUser(client, { dn }, ["1.1"]) },
  { name: "a check with attributes", readsEntry: true, ask: (client, { uid }) => checkUser(client, uid, ["cn"]) },
  {
    name: "a get",
    readsEntry: true,
    async ask(client, _, { dn, type, value, means }) {
      const { cached, absent, stale } = await client.lookUp(dn);
      const has = cached?.entry.attributes.some(({ name, values }) => name === type && values.includes(value)) ?? false;
      return cached || absent ? { grants: has === means, mark: markOf(stale || cached?.stale) } : undefined;
    },
  },
];

export const CALLED = [
  {
    name: "a search",
    async ask(client, _, sign) {
      const search = client.search(SUFFIX, { filter: filterOf(sign) });
      const has = (await search.toArray()).some(({ dn }) => dn === sign.dn);
      return has || search.complete ? { grants: has === sign.means, mark: markOf(search.stale) } : undefined;
    },
  },
  {
    name: "a login",
    async ask(client, { uid, password }) {
      const user = await client
        .authenticate(uid, password, { attributes: ["1.1"], amongGroups: [ACCESS] })
        .catch((error) => {
          if (!(error instanceof LoginRefusedError)) throw error;
        });
      return { grants: user?.isMember === true, mark: "current" };
    },
  },
];

async function overLdap({ means }, asking: Promise<boolean>) {
  const has = await asking.catch((error) => {
    if (error instanceof NoSuchObjectError || error instanceof NoSuchAttributeError) return false;
    throw error;
  });
  return { grants: has === means, mark: "none" };
}

const finds = async (ldap, base, scope, sign) =>
  (await ldap.search(base, { scope, filter: filterOf(sign), attributes: ["1.1"] })).searchEntries.some(
    ({ dn }) => dn === sign.dn,
  );

export const OVER_LDAP = [
  { name: "an LDAP search", ask: (ldap, _, sign) => overLdap(sign, finds(ldap, SUFFIX, "sub", sign)) },
  {
    name: "an LDAP base search",
    readsEntry: true,
    ask: (ldap, _, sign) => overLdap(sign, finds(ldap, sign.dn, "base", sign)),
  },
  {
    name: "an LDAP compare",
    readsEntry: true,
    ask: (ldap, _, sign) => overLdap(sign, ldap.compare(sign.dn, sign.type, sign.value)),
  },
];

/** A reader's connection to a listener. An outage must never look like a wrong password. */
export async function bindReader(url: string, { bindDn, password }, onFault: (fault: string) => void) {
  const ldap = new Client({ url, timeout: 3000, connectTimeout: 3000 });
  try {
    await ldap.bind(bindDn, password);
    return ldap;
  } catch (error) {
    if (error instanceof InvalidCredentialsError) onFault("the reader's right password was refused");
    await ldap.unbind().catch(() => {});
    return undefined;
  }
}
