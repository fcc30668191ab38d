// An LDAP server that says what a test tells it to: for faults, and for what only Active Directory does.
import { once } from "node:events";
import { createServer } from "node:net";
import { createServer as createTlsServer, TLSSocket } from "node:tls";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { ENUMERATED, element, integer, octets, SEQUENCE, SET } from "../../src/ldap/protocol/ber.js";
import { Framer } from "../../src/ldap/protocol/framer.js";
import { control, envelope } from "../../src/ldap/protocol/requests.js";
import { parseResponse, takeControl } from "../../src/ldap/protocol/responses.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { LdapClient } from "../../src/sources/directory/client/ldap-client.js";
import { FeedSupervisor } from "../../src/sources/directory/feeds/feed-supervisor.js";

const PAGING = "1.2.840.113556.1.4.319";
const WHO_AM_I = "1.3.6.1.4.1.4203.1.11.3";
export const result = (tag, code, ...more) =>
  element(tag, [integer(code, ENUMERATED), octets(""), octets(""), ...more]);
export const resultSaying = (tag, code, words: string) =>
  element(tag, [integer(code, ENUMERATED), octets(""), octets(words)]);
export const pagingControl = (cookie: string) => control(PAGING, false, [integer(0), octets(cookie)]);

export function encodeEntry(dn: string, attributes = {}) {
  const list = Object.entries(attributes).map(([name, values]) => {
    const encoded = [values].flat().map((value) => octets(value));
    return element(SEQUENCE, [octets(name), element(SET, encoded)]);
  });
  return element(0x64, [octets(dn), element(SEQUENCE, list)]);
}

/** `onSearch` gets each search, with the means to answer it. `ldaps` and `startTls` take certificates. */
export async function startScriptedLdap(onSearch, { ldaps = undefined, startTls = undefined } = {}) {
  const sockets = new Set();
  const scripted = {
    url: "",
    bindCode: 0,
    /** The diagnostic message of every answer to a bind. */
    bindWords: "",
    /** What "Who am I?" is answered with. Undefined: the operation is refused. */
    identity: undefined,
    passwords: [],
    searches: [],
    abandoned: [],
    sockets,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    stop() {
      server.close();
      scripted.cut();
    },
  };

  function serve(socket) {
    const framer = new Framer();
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    socket.on("data", (chunk) => {
      for (const message of framer.cut(chunk)) answer(socket, message);
    });
  }

  function answer(socket, message) {
    const { id, tag, body } = parseResponse(message);
    const send = (operation, control?) => socket.write(envelope(id, operation, control));
    if (tag === 0x60) {
      body.integer();
      body.text();
      scripted.passwords.push(body.nextTag === 0x80 ? body.text(0x80) : `SASL ${body.enter(0xa3).text()}`);
      send(resultSaying(0x61, scripted.bindCode, scripted.bindWords));
    } else if (tag === 0x77 && body.text(0x80) === WHO_AM_I) {
      const { identity } = scripted;
      send(identity === undefined ? result(0x78, 2) : result(0x78, 0, octets(identity, 0x8b)));
    } else if (tag === 0x77) {
      send(result(0x78, startTls ? 0 : 2));
      if (startTls) serve(new TLSSocket(socket.removeAllListeners("data"), { isServer: true, ...startTls }));
    } else if (tag === 0x50) {
      scripted.abandoned.push(message.at(-1));
    } else if (tag === 0x63) {
      const base = body.text();
      // From the scope to the filter.
      for (let i = 0; i < 6; i++) body.bytes(body.nextTag);
      const attributes = [];
      for (const list = body.enter(); list.nextTag !== undefined; ) attributes.push(list.text());
      const controlOf = (oid) => takeControl(parseResponse(message), oid);
      const paging = controlOf(PAGING);
      const pageSize = paging?.integer();
      const search = {
        ...{ id, base, attributes, pageSize, cookie: paging?.text(), socket, send, controlOf },
        entry: (dn, values?, control?) => send(encodeEntry(dn, values), control),
        done: (code = 0, control?) => send(result(0x65, code), control),
      };
      scripted.searches.push(search);
      onSearch(search);
    }
  }

  const server = ldaps ? createTlsServer({ ...ldaps, noDelay: true }, serve) : createServer({ noDelay: true }, serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  scripted.url = `${ldaps ? "ldaps" : "ldap"}://127.0.0.1:${server.address().port}`;
  onTestFinished(scripted.stop);
  return scripted;
}

/** A client of a scripted or a real server. */
export function clientOf({ url, bindDn, passwordFile }, settings = {}, log = pino({ level: "silent" })) {
  const usual = { urls: [url], bindDn, bindPasswordFile: passwordFile, timeoutMs: 20_000, maxRequests: 16 };
  const client = new LdapClient({ startTls: false, caFile: undefined, ...usual, ...settings }, standardSchema, log);
  onTestFinished(() => client.close());
  return client;
}

export const everything = (base: string, more = {}) => ({
  ...{ base, scope: "subtree", filter: parseFilter(""), attributes: [], sizeLimit: 0 },
  ...more,
});

export async function gather(pages) {
  const all = { entries: [], end: undefined };
  for await (const { entries, end } of pages) Object.assign(all, { entries: all.entries.concat(entries), end });
  return all;
}

/** Starts a feed, and writes down what its listener is told. */
export function recordFeed(
  client,
  base: string,
  {
    kind = "auto",
    heartbeatMs = 20,
    pollIntervalMs = 10,
    maxIndexBytes = Infinity,
    wholeContext = undefined,
    onChange = (..._) => {},
  } = {},
) {
  const record = {
    events: [],
    causes: [],
    heartbeats: 0,
    unseenCount: 0,
    pollCount: 0,
    deletionsAdvice: undefined,
    /** Waits for an event, and takes all up to it. A run of "down" counts as one. */
    async until(start: string) {
      const index = () => record.events.findIndex((event) => event.startsWith(start));
      for (const endsAt = Date.now() + 30_000; index() < 0; await new Promise((wake) => setTimeout(wake, 5))) {
        if (Date.now() > endsAt) throw new Error(`no "${start}" in ${JSON.stringify(record)}`);
      }
      return record.events.splice(0, index() + 1).filter((event, i, all) => event !== "down" || all[i - 1] !== event);
    },
    async twoHeartbeats() {
      const wanted = record.heartbeats + 2;
      while (record.heartbeats < wanted) await new Promise((wake) => setTimeout(wake, 5));
    },
  };
  const withCause = (event) => (cause) => record.causes.push(cause) && record.events.push(event);
  const listener = {
    live: (kind, resumed) => record.events.push(`live ${kind} ${resumed ? "resumed" : "afresh"}`),
    heard: () => record.heartbeats++,
    changed(type, dn, members) {
      record.events.push([type, dn.text, ...members].join(" "));
      return onChange(type, dn);
    },
    updated(dn, { links, isNew }) {
      const changes = links.map(({ type, kind, targets }) => `${type} ${kind} [${targets.join("; ")}]`);
      record.events.push([isNew ? "new" : "updated", dn.text, ...changes].join(" "));
    },
    pollStarted() {},
    pollEnded: () => void record.pollCount++,
    deletionsHidden: (advice) => Object.assign(record, { deletionsAdvice: advice }),
    moved: (from, to) => record.events.push(`moved ${from.text} ${to?.text ?? "away"}`),
    changedUnseen: () => record.unseenCount++,
    lostUnknownMembers: () => record.events.push("lost unknown members"),
    missedGroups() {},
    forgetGroups() {},
    foundGroup() {},
    accountChanged: () => feed.restart("the account has changed"),
    down: withCause("down"),
    refused: withCause("refused"),
  };
  const feed = new FeedSupervisor(
    client,
    { base, kind, heartbeatMs, pollIntervalMs, maxIndexBytes, wholeContext },
    listener,
    standardSchema,
    pino({ level: "silent" }),
  );
  feed.start();
  onTestFinished(() => feed.stop());
  return record;
}
