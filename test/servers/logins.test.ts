import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer, connect as dial } from "node:net";
import { Metadata } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { scrape } from "../support/metrics.js";
import {
  addEntry,
  addUser,
  DISABLED,
  DOMAIN,
  modifyEntry,
  PASSWORD,
  SAMBA_START_TIMEOUT_MS,
  startSamba,
} from "../support/samba.js";
import { eventually, range, startSidecar, status } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const WRONG = "Wrong-guess-7";
const REFUSED = "invalid_credentials";
const LONG_AGO = "20000101000000Z";
const user = (uid) => `uid=${uid},${SUFFIX}`;
const person = (uid, more = {}) =>
  addEntry(user(uid), { objectClass: "inetOrgPerson", uid, cn: "c", sn: "s", userPassword: PASSWORD, ...more });
const set = (dn, attributes) => modifyEntry(dn, "replace", attributes);

async function startFor(server, upstream = {}, env = {}) {
  const sidecar = await startSidecar({ config: { upstream: { ...server.login, base_dn: SUFFIX, ...upstream } }, env });
  const messages = [];
  /** "ok", or the reason. Any other status rejects. */
  const signIn = (name, password = PASSWORD, metadata = undefined) =>
    sidecar.identity.Authenticate({ name, password }, metadata).then(
      () => "ok",
      (error) => {
        messages.push(error.details);
        if (error.code !== status.UNAUTHENTICATED) throw error;
        return error.metadata.get("ditcache-reason").join();
      },
    );
  async function inTurn(name, passwords) {
    const outcomes = [];
    for (const password of passwords) outcomes.push(await signIn(name, password));
    return outcomes;
  }
  return { sidecar, signIn, inTurn, messages };
}

/** A server written in C may read a password only up to its first NUL, and take an empty one for no login at all. */
async function expectOnlyTheExactPassword({ signIn, inTurn }) {
  for (const near of ["", " ", "\0", `${PASSWORD}\0`, `${PASSWORD}\0x`, `${PASSWORD} `, PASSWORD.toLowerCase()])
    expect(await inTurn("ada", [near, PASSWORD]), JSON.stringify(near)).toEqual([REFUSED, "ok"]);
  for (const name of ["nobody", "*", "ad*", ""]) expect(await signIn(name), name).toBe(REFUSED);
}

describe("the directory's rules decide a login", () => {
  test("on slapd with ppolicy", async () => {
    const policy = (cn, rules) =>
      addEntry(`cn=${cn},${SUFFIX}`, { objectClass: ["device", "pwdPolicy"], cn, pwdAttribute: "2.5.4.35", ...rules });
    const ldif = [
      policy("usual", { pwdLockout: "TRUE", pwdMaxFailure: 3, pwdMaxAge: 86_400, pwdMustChange: "TRUE" }),
      policy("lenient", { pwdMaxAge: 86_400, pwdGraceAuthNLimit: 1 }),
      ...["ada", "guessed"].map((uid) => person(uid)),
      person("barred", { pwdAccountLockedTime: "000001010000Z" }),
      person("old", { pwdChangedTime: LONG_AGO }),
      person("reset", { pwdReset: "TRUE" }),
      person("graced", { pwdChangedTime: LONG_AGO, pwdPolicySubentry: `cn=lenient,${SUFFIX}` }),
      person("keyless", { userPassword: [] }),
    ].join("\n");
    const overlays = ["overlay ppolicy", `ppolicy_default "cn=usual,${SUFFIX}"`, "ppolicy_use_lockout"];
    const logins = await startFor(await startSlapd({ ldif, overlays, global: ["allow bind_anon_dn"] }));
    const { signIn, inTurn } = logins;
    await expectOnlyTheExactPassword(logins);
    expect(await inTurn("guessed", [WRONG, WRONG, WRONG, PASSWORD])).toEqual([
      REFUSED,
      REFUSED,
      REFUSED,
      "account_locked",
    ]);
    expect(await inTurn("old", [WRONG, PASSWORD])).toEqual([REFUSED, "password_expired"]);
    expect(await inTurn("reset", [WRONG, PASSWORD])).toEqual([REFUSED, "password_expired"]);
    expect(await inTurn("graced", [PASSWORD, PASSWORD])).toEqual(["ok", "password_expired"]);
    expect([await signIn("barred"), await signIn("keyless")]).toEqual(["account_disabled", REFUSED]);
  });

  test("on 389", async () => {
    const people = ["ada", "guessed", "old", "graced", "reset"].map((uid) => person(uid));
    const server = await start389ds({ ldif: [...people, person("barred", { nsAccountLock: "true" })].join("\n") });
    const expired = ["old", "graced"].map((uid) => set(user(uid), { passwordExpirationTime: LONG_AGO }));
    const rules = { passwordLockout: "on", passwordMaxFailure: 3, passwordExp: "on" };
    await server.change([set("cn=config", rules), ...expired].join("\n"));
    const logins = await startFor(server);
    const { signIn, inTurn } = logins;
    await expectOnlyTheExactPassword(logins);
    expect((await inTurn("guessed", [WRONG, WRONG, WRONG, PASSWORD])).toSpliced(2, 1)).toEqual([
      REFUSED,
      REFUSED,
      "account_locked",
    ]);
    expect(await inTurn("old", [WRONG, PASSWORD])).toEqual([REFUSED, "password_expired"]);
    expect(await signIn("barred")).toBe("account_disabled");
    await server.change(set("cn=config", { passwordGraceLimit: 1 }));
    expect(await inTurn("graced", [PASSWORD, PASSWORD])).toEqual(["ok", "password_expired"]);
    await server.change(
      [set("cn=config", { passwordMustChange: "on" }), set(user("reset"), { userPassword: PASSWORD })].join("\n"),
    );
    expect(await signIn("reset")).toBe("password_expired");
  });

  test("on Samba", { timeout: SAMBA_START_TIMEOUT_MS }, async () => {
    const samba = await startSamba();
    onTestFinished(() => samba.close());
    const dnOf = (name) => `CN=${name},CN=Users,${DOMAIN}`;
    const account = (name, more = {}) => addUser(dnOf(name), name, more);
    await samba.change(
      ["ada", "guessed", "reset"].map((name) => account(name)),
      account("barred", { userAccountControl: DISABLED }),
      account("ended", { accountExpires: "125911584000000000" }),
      set(dnOf("reset"), { pwdLastSet: 0 }),
      set(DOMAIN, { lockoutThreshold: 3 }),
    );
    const logins = await startFor(samba, { base_dn: DOMAIN });
    const { signIn, inTurn } = logins;
    await expectOnlyTheExactPassword(logins);
    expect(await inTurn("guessed", [WRONG, WRONG, WRONG, PASSWORD])).toEqual([
      REFUSED,
      REFUSED,
      REFUSED,
      "account_locked",
    ]);
    expect(await inTurn("reset", [WRONG, PASSWORD])).toEqual([REFUSED, "password_expired"]);
    expect([await signIn("barred"), await signIn("ended")]).toEqual(["account_disabled", "account_disabled"]);
  });
});

/** A relay that holds back each request with this text in it, until it is opened. */
async function startGate(port: number, text: string) {
  const held = [];
  const gate = { url: "", held, isOpen: false, users: new Set(), others: new Set(), open };
  function open() {
    gate.isOpen = true;
    for (const send of held.splice(0)) send();
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = dial({ host: "127.0.0.1", port, noDelay: true });
    far.pipe(near);
    near.on("data", (bytes) => {
      const isMarked = bytes.includes(text);
      if (isMarked) gate.users.add(near);
      else if (bytes.includes("objectClass")) gate.others.add(near);
      if (isMarked && !gate.isOpen) held.push(() => far.write(bytes));
      else far.write(bytes);
    });
    for (const socket of [near, far]) {
      socket.on("error", () => {});
      socket.on("close", () => [near, far].map((each) => each.destroy()));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  gate.url = `ldap://127.0.0.1:${server.address().port}`;
  return gate;
}

describe("while a flood of logins waits for the directory, reads go on", () => {
  async function flood(marker, nameOf, heldCount) {
    const server = await startSlapd({ ldif: [person("ada"), person("bob")].join("\n") });
    const gate = await startGate(server.port, marker);
    const { sidecar, signIn } = await startFor(server, { urls: [gate.url], timeout: "50s" });
    const outcomes = Promise.all(range(80).map((i) => signIn(nameOf(i), WRONG)));
    outcomes.catch(() => {});
    await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_open).toBe(80));
    await eventually(() => expect(gate.held.length).toBe(heldCount));
    expect((await sidecar.identity.GetUser({ name: "bob" })).user.entry.dn).toBe(user("bob"));
    expect(await sidecar.search({ baseDn: SUFFIX, filter: "(sn=s)" })).toHaveLength(2);
    expect(gate.held.length).toBe(heldCount);
    gate.open();
    expect(await outcomes).toEqual(range(80).map(() => REFUSED));
    return gate;
  }

  test("since binds have eight connections that serve nothing else", async () => {
    const { users, others } = await flood(WRONG, () => "ada", 8);
    expect(users.size).toBe(8);
    expect(others.size).toBeGreaterThan(0);
    expect([...users].filter((socket) => others.has(socket))).toEqual([]);
  });

  test("since only four made-up names are looked up at a time", async () => {
    await flood("made-up", (i) => `made-up-${i}`, 4);
  });
});

test("no password reaches the log, the metrics, a trace or an error's message", async () => {
  const exported = [];
  const collector = createHttpServer(async (request, response) => {
    exported.push(Buffer.concat(await request.toArray()).toString());
    response.end();
  }).listen(0, "127.0.0.1");
  await once(collector, "listening");
  onTestFinished(() => void collector.close());
  const endpoint = `http://127.0.0.1:${collector.address().port}`;
  const server = await startSlapd({ ldif: person("ada") });
  const { sidecar, signIn, messages } = await startFor(
    server,
    {},
    {
      ...{ OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${endpoint}/v1/traces` },
      ...{ OTEL_EXPORTER_OTLP_PROTOCOL: "http/json", DITCACHE_TRACE_DNS: "true", DITCACHE_LOG_LEVEL: "debug" },
    },
  );
  const traced = new Metadata();
  traced.set("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01");
  // People also type their password where the name belongs.
  for (const [name, password] of [
    ["ada", PASSWORD],
    ["ada", WRONG],
    [PASSWORD, WRONG],
  ])
    await signIn(name, password, traced);
  await expect(signIn("ada", WRONG.repeat(2000), traced)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  await server.stop();
  await expect(signIn("ada", PASSWORD, traced)).rejects.toMatchObject({ code: status.UNAVAILABLE });
  const metrics = await scrape(sidecar);
  await sidecar.stop();

  expect(["ok", REFUSED, "error"].map((outcome) => metrics[`ditcache_logins_total{outcome="${outcome}"}`])).toEqual([
    1, 2, 1,
  ]);
  expect(exported.filter((body) => body.includes("resourceSpans")).join()).toContain("Identity/Authenticate");
  const everything = [sidecar.stdout, sidecar.stderr, ...Object.keys(metrics), ...exported, ...messages].join("\n");
  for (const secret of [PASSWORD, WRONG]) expect(everything).not.toContain(secret);
});
