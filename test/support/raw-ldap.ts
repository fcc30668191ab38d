// A client of the LDAP listener that sends whatever a test tells it to, and shows every response.
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { expect, onTestFinished } from "vitest";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { boolean, ENUMERATED, element, integer, octets, SEQUENCE } from "../../src/ldap/protocol/ber.js";
import { Framer } from "../../src/ldap/protocol/framer.js";
import { bind, control, encodeFilter, envelope, PAGED_RESULTS, WHO_AM_I } from "../../src/ldap/protocol/requests.js";
import { parseResponse, readEntry, takeControl } from "../../src/ldap/protocol/responses.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { scrape } from "./metrics.js";
import { eventually } from "./sidecar.js";

export const ANY_LDAP_PORT = { listen: ["ldap://127.0.0.1:0"] };
export const CACHED_SEARCHES = 'ditcache_ldap_operations_total{operation="search",result="0",answered_by="cache"}';
export const NOTICE_ID = 0;
export const UNKNOWN_CRITICAL_CONTROL = control("1.2.3.4", true, []);

export const ldapUrlsOf = (sidecar): string[] => sidecar.logs().find(({ msg }) => msg === "ready").ldap;
export const bindRequest = (dn: string, password: string) => bind(dn, Buffer.from(password));
export const paging = (size: number, cookie = "") => control(PAGED_RESULTS, false, [integer(size), octets(cookie)]);
export const compareRequest = (dn: string, attribute: string, value: string) =>
  element(0x6e, [octets(dn), element(SEQUENCE, [octets(attribute), octets(value)])]);

export function searchRequest(
  base: string,
  filter = "(objectClass=*)",
  { scope = 2, deref = 0, sizeLimit = 0, timeLimit = 0, typesOnly = false, attributes = [] } = {},
) {
  return element(0x63, [
    ...[octets(base), integer(scope, ENUMERATED), integer(deref, ENUMERATED), integer(sizeLimit), integer(timeLimit)],
    ...[boolean(typesOnly), runToCompletion(encodeFilter(parseFilter(filter)))],
    element(
      SEQUENCE,
      attributes.map((name) => octets(name)),
    ),
  ]);
}

/** Waits until the sidecar counts no operation and no memory for one. */
export const untilNothingIsHeld = (sidecar) =>
  eventually(async () =>
    expect(await scrape(sidecar)).toMatchObject({ ditcache_calls_open: 0, ditcache_calls_memory_bytes: 0 }),
  );

/** `ca` is needed for an ldaps:// URL. */
export async function connectLdap(url: string, ca?: string) {
  const [scheme, rest] = url.split("://");
  const [host, port] = rest.split(":");
  const address = scheme === "ldapi" ? { path: decodeURIComponent(rest) } : { host, port: Number(port) };
  const answers = new Map();
  let lastId = 0;
  function answerTo(id: number) {
    if (!answers.has(id)) {
      const answer = { entries: [], references: [], code: undefined };
      answer.ended = new Promise((end) => Object.assign(answer, { end }));
      answers.set(id, answer);
    }
    return answers.get(id);
  }
  function take(message: Buffer) {
    const response = parseResponse(message);
    const { id, tag, body, encoded } = response;
    const answer = answerTo(id);
    if (tag === 0x64) return answer.entries.push(runToCompletion(readEntry(response, standardSchema, "with_empty")));
    if (tag === 0x73) return answer.references.push(body.text());
    const [code, matchedDn, diagnostic] = [body.integer(ENUMERATED), body.text(), body.text()];
    const page = takeControl(response, PAGED_RESULTS);
    page?.integer();
    const { entries, references } = Object.assign(answer, { code });
    const [value, cookie, dns] = [body.optionalBytes(0x8b)?.toString(), page?.text(), entries.map(({ dn }) => dn)];
    answer.end({ code, matchedDn, diagnostic, value, cookie, entries, dns, references, encoded });
  }
  function listen(socket) {
    const framer = new Framer();
    onTestFinished(() => void socket.destroy());
    return socket.on("error", () => {}).on("data", (chunk) => [...framer.cut(chunk)].forEach(take));
  }
  const socket = listen(scheme === "ldaps" ? connectTls({ ...address, ca }) : connect(address));
  await once(socket, scheme === "ldaps" ? "secureConnect" : "connect");
  const closed = new Promise((resolve) => socket.once("close", () => resolve({ code: "closed" })));

  const client = {
    ...{ socket, closed, answerTo },
    /** The result with this ID, or the code "closed" if the connection ends first. */
    result: (id: number) => Promise.race([answerTo(id).ended, closed]),
    /** Sends the requests in one write, and returns their IDs. */
    send(...requests: (Buffer | [Buffer, Buffer])[]): number[] {
      const ids = requests.map(() => ++lastId);
      client.socket.write(Buffer.concat(requests.map((request, i) => envelope(ids[i], ...[request].flat()))));
      return ids;
    },
    pipeline: (...requests) => Promise.all(client.send(...requests).map(client.result)),
    ask: (request: Buffer, control?: Buffer) => client.result(client.send([request, control])[0]),
    bind: async (dn: string, password: string) => (await client.ask(bindRequest(dn, password))).code,
    whoAmI: async () => (await client.ask(WHO_AM_I)).value ?? "",
    /** Shakes hands, after the listener has accepted StartTLS. */
    async secure(ca: string) {
      client.socket = listen(connectTls({ socket: socket.removeAllListeners("data"), host, ca }));
      await once(client.socket, "secureConnect");
    },
  };
  return client;
}

/** Binds as a reader, and returns the entries of a search that must succeed. A `pageSize` makes it paged. */
export async function searchThrough(sidecar, { bindDn, password }, base, filter, attributes, pageSize = 0) {
  const client = await connectLdap(ldapUrlsOf(sidecar)[0]);
  try {
    expect(await client.bind(bindDn, password)).toBe(0);
    const entries = [];
    let cookie = "";
    do {
      const request = searchRequest(base, filter, { attributes });
      const page = await client.ask(request, pageSize ? paging(pageSize, cookie) : undefined);
      expect(page).toMatchObject({ code: 0 });
      entries.push(...page.entries);
      cookie = page.cookie;
    } while (cookie);
    return entries;
  } finally {
    client.socket.destroy();
  }
}
