import { join } from "node:path";
import { expect, test } from "vitest";
import { PASSWORD_POLICY_REQUEST } from "../../src/ldap/protocol/password-policy.js";
import { MANAGE_DSA_IT, START_TLS, START_TLS_OID, WHO_AM_I, WHO_AM_I_OID } from "../../src/ldap/protocol/requests.js";
import { SUPPORTED_CONTROLS } from "../../src/service/ldap/root-dse.js";
import { makeCertificates } from "../support/certificates.js";
import { startRelay } from "../support/client.js";
import { run } from "../support/ldap-tools.js";
import { scrape } from "../support/metrics.js";
import {
  ANY_LDAP_PORT,
  bindRequest,
  CACHED_SEARCHES,
  compareRequest,
  connectLdap,
  ldapUrlsOf,
  NOTICE_ID,
  searchRequest,
  UNKNOWN_CRITICAL_CONTROL,
  untilNothingIsHeld,
} from "../support/raw-ldap.js";
import { eventually, range, startSidecar, tempDir } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const PASSWORD = "secret";
const dnOf = (uid) => `uid=${uid},${SUFFIX}`;
const [APP, ADA, BOB] = ["app", "ada", "bob"].map(dnOf);
const person = (uid, more = "") =>
  `dn: ${dnOf(uid)}\nobjectClass: inetOrgPerson\nuid: ${uid}\ncn: c\nsn: s\nuserPassword: ${PASSWORD}\n${more}`;
const PEOPLE = ["app", "ada", "bob"].map((uid) => person(uid));
/** Only the sidecar's account may see Bob, so an answer that has him came from the cache. */
const ACCESS = [`access to dn.base="${BOB}" by dn.base="cn=reader,${SUFFIX}" read by anonymous auth`];
const FIND_BOB = searchRequest(SUFFIX, "(uid=bob)");

/** The sidecar reaches slapd through `relay`. */
async function start({ ldif = [], slapd = {}, upstream = {}, listen = ANY_LDAP_PORT.listen, tls = undefined } = {}) {
  const server = await startSlapd({ ldif: [...PEOPLE, ...ldif].join("\n"), access: ACCESS, ...slapd });
  const relay = await startRelay(`127.0.0.1:${server.port}`);
  const directory = { ...server.login, urls: [`ldap://${relay.address}`], base_dn: SUFFIX, ...upstream };
  const sidecar = await startSidecar({ config: { upstream: directory, ldap: { listen, readers: [APP] }, tls } });
  const connect = () => connectLdap(ldapUrlsOf(sidecar)[0]);
  async function connectAs(dn) {
    const client = await connect();
    expect(await client.bind(dn, PASSWORD)).toBe(0);
    return client;
  }
  const count = async (operation, result, by) =>
    (await scrape(sidecar))[
      `ditcache_ldap_operations_total{operation="${operation}",result="${result}",answered_by="${by}"}`
    ] ?? 0;
  return { server, relay, sidecar, connect, connectAs, count };
}

test("ldapsearch works over StartTLS, ldaps:// and ldapi://, and the root DSE lists what the listener supports", async () => {
  const { caFile, certFile, keyFile } = makeCertificates();
  const listen = ["ldap://127.0.0.1:0", "ldaps://127.0.0.1:0", `ldapi://${encodeURIComponent(join(tempDir(), "s"))}`];
  const { sidecar, connect } = await start({ listen, tls: { cert_file: certFile, key_file: keyFile } });
  const [plain, secure, local] = ldapUrlsOf(sidecar);
  for (const how of [[plain, "-ZZ"], [secure], [local]]) {
    const search = [
      "ldapsearch",
      "-LLL",
      "-x",
      "-H",
      ...how,
      "-D",
      APP,
      "-w",
      PASSWORD,
      "-b",
      SUFFIX,
      "uid=bob",
      "1.1",
    ];
    expect(`${await run("env", ["-u", "LDAPNOINIT", `LDAPTLS_CACERT=${caFile}`, ...search])}`).toBe(`dn: ${BOB}\n\n`);
  }

  const { entries } = await (await connect()).ask(searchRequest("", undefined, { scope: 0, attributes: ["+"] }));
  const root = Object.fromEntries(entries[0].attributes.map(({ name, values }) => [name, values]));
  expect(root).toMatchObject({ namingContexts: [SUFFIX], supportedExtension: [WHO_AM_I_OID, START_TLS_OID] });
  expect(root.supportedControl.sort()).toEqual(SUPPORTED_CONTROLS.slice(0, 2).sort());
});

test("each request is answered under the identity of the bind before it, however that ended", async () => {
  const { ca, certFile, keyFile } = makeCertificates();
  const { connect, sidecar } = await start({ tls: { cert_file: certFile, key_file: keyFile } });
  const client = await connect();
  const right = (dn) => bindRequest(dn, PASSWORD);
  // A reader's search for an attribute that is not fetched is forwarded, as everyone else's is.
  const forwarded = searchRequest(SUFFIX, "(uid=a*)", { attributes: ["userPassword"] });
  const afterwards = [WHO_AM_I, FIND_BOB, forwarded];
  const cases = [
    [right(ADA), 0, ADA],
    [right("UID=App, dc=Example,dc=com"), 0, APP],
    [right(""), 49, ""],
    [bindRequest(APP, "wrong"), 49, ""],
    [bindRequest(ADA, "wrong"), 49, ""],
    [bindRequest(APP, ""), 53, ""],
    [bindRequest("", ""), 0, ""],
    [[right(APP), UNKNOWN_CRITICAL_CONTROL], 12, ""],
  ];
  for (const earlier of [APP, ADA])
    for (const [bind, code, identity] of cases) {
      const [, , bound, who, bob, own] = await client.pipeline(right(earlier), forwarded, bind, ...afterwards);
      const withPassword = own.entries.filter(({ attributes }) => attributes.length > 0).map(({ dn }) => dn);
      expect([bound.code, who.value ?? "", bob.dns, withPassword, own.dns.length]).toEqual([
        code,
        identity && `dn:${identity}`,
        identity === APP ? [BOB] : [],
        identity ? [identity] : [],
        identity ? 2 : 0,
      ]);
    }

  const [startTls] = client.send(START_TLS, right(APP));
  await client.result(startTls);
  await client.secure(ca);
  expect([await client.whoAmI(), (await client.ask(FIND_BOB)).dns]).toEqual(["", []]);
  await untilNothingIsHeld(sidecar);
});

test("a reader's hash stands in, ends with a change of password, and covers an outage", async () => {
  const { server, sidecar, connect, connectAs, count } = await start({ upstream: { ttl: "1h" } });
  await connectAs(APP);
  await connectAs(APP);
  expect([await count("bind", 0, "directory"), await count("bind", 0, "cache")]).toEqual([1, 1]);

  const client = await connect();
  await server.change(`dn: ${APP}\nchangetype: modify\nreplace: userPassword\nuserPassword: new\n`);
  await eventually(async () => expect(await client.bind(APP, PASSWORD)).toBe(49));
  await eventually(async () => {
    const before = await count("bind", 0, "cache");
    expect([await client.bind(APP, "new"), await count("bind", 0, "cache")]).toEqual([0, before + 1]);
  });
  await client.pipeline(FIND_BOB, searchRequest(ADA, undefined, { scope: 0 }));
  await client.ask(FIND_BOB);
  expect(await scrape(sidecar)).toMatchObject({ [CACHED_SEARCHES]: 1, ditcache_ldap_stale_answers_total: 0 });

  await server.stop();
  await eventually(async () => expect((await scrape(sidecar))['ditcache_upstream_feed_state{state="down"}']).toBe(1));
  const unknown = [
    searchRequest(SUFFIX, "(uid=nobody)"),
    searchRequest(dnOf("nobody"), undefined, { scope: 0 }),
    compareRequest(dnOf("nobody"), "uid", "nobody"),
  ];
  const binds = [bindRequest(APP, PASSWORD), bindRequest(ADA, PASSWORD), FIND_BOB];
  const answers = await (await connect()).pipeline(bindRequest(APP, "new"), FIND_BOB, ...unknown, ...binds);
  expect(answers.map(({ code }) => code)).toEqual([0, 0, 52, 52, 52, 52, 52, 52]);
  expect(answers[1].dns).toEqual([BOB]);
  expect((await scrape(sidecar)).ditcache_ldap_stale_answers_total).toBe(1);
});

test("aliases and referrals are as the directory gives them, and without any the cache still answers", async () => {
  const { server, connectAs, count } = await start({ slapd: { access: [] } });
  const [client, direct] = [await connectAs(APP), await connectLdap(server.url)];
  await direct.bind(APP, PASSWORD);
  const asJndi = [searchRequest(SUFFIX, "(uid=ada)", { deref: 3 }), MANAGE_DSA_IT];
  for (const _ of range(2)) expect((await client.ask(...asJndi)).dns).toEqual([ADA]);
  expect(await count("search", 0, "cache")).toBe(1);

  const [unit, far] = [`ou=unit,${SUFFIX}`, `ou=far,ou=unit,${SUFFIX}`];
  await server.change(
    [
      `dn: ${unit}\nobjectClass: organizationalUnit\nou: unit\n`,
      `dn: uid=x,${unit}\nobjectClass: alias\nobjectClass: extensibleObject\nuid: x\naliasedObjectName: ${ADA}\n`,
      `dn: ${far}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://127.0.0.1:1/o=far\n`,
    ].join("\n"),
  );
  const requests = [unit, `uid=x,${unit}`, far].flatMap((base) =>
    [0, 2].flatMap((scope) =>
      [0, 3].flatMap((deref) => {
        const request = searchRequest(base, undefined, { scope, deref, attributes: ["1.1"] });
        return [request, [request, MANAGE_DSA_IT]];
      }),
    ),
  );
  const answersOf = async (each) =>
    (await each.pipeline(...requests)).map(({ code, dns, references }) => ({ code, dns: dns.sort(), references }));
  const expected = await answersOf(direct);
  expect(expected).toContainEqual({ code: 0, dns: [unit, ADA], references: [expect.stringContaining("o=far")] });
  await eventually(async () => expect(await answersOf(client)).toEqual(expected));
});

test("a user's bind gets the directory's own response, with its password policy control", async () => {
  const policy = `dn: cn=p,${SUFFIX}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: p\npwdAttribute: 2.5.4.35\n`;
  const { server, connect } = await start({
    ldif: [
      `${policy}pwdLockout: TRUE\npwdMustChange: TRUE\n`,
      person("barred", "pwdAccountLockedTime: 000001010000Z\n"),
      person("reset", "pwdReset: TRUE\n"),
    ],
    slapd: { overlays: ["overlay ppolicy", `ppolicy_default "cn=p,${SUFFIX}"`, "ppolicy_use_lockout"] },
  });
  for (const [uid, code, policyError] of [
    ["barred", 49, 1],
    ["reset", 0, 2],
  ]) {
    const bind = async (client) => (await client).ask(bindRequest(dnOf(uid), PASSWORD), PASSWORD_POLICY_REQUEST);
    const [relayed, direct] = [await bind(connect()), await bind(connectLdap(server.url))];
    expect([relayed.code, ...relayed.encoded.subarray(-3)]).toEqual([code, 0x81, 1, policyError]);
    expect(relayed.encoded).toEqual(direct.encoded);
  }
});

test("a time limit ends a search that waits for the directory, and a lost connection never makes a user anonymous", async () => {
  const { relay, connectAs, sidecar } = await start({ upstream: { timeout: "1h", heartbeat: "1h" } });
  const [reader, user] = [await connectAs(APP), await connectAs(ADA)];
  const forwarded = searchRequest(APP, undefined, { attributes: ["userPassword"] });
  await reader.pipeline(forwarded, FIND_BOB);
  relay.isMute = true;
  const limited = [
    searchRequest(SUFFIX, "(uid=ada)", { timeLimit: 1 }),
    searchRequest(ADA, undefined, { scope: 0, timeLimit: 1 }),
    searchRequest(SUFFIX, "(uid=bob)", { timeLimit: 1, deref: 3 }),
  ];
  const answers = await Promise.all([reader, user].map((client) => client.pipeline(...limited)));
  expect(answers.flat().map(({ code }) => code)).toEqual([3, 3, 3, 3, 3, 3]);

  relay.cut();
  await eventually(async () => expect((await reader.ask(forwarded)).entries).toMatchObject([{ attributes: [{}] }]));
  expect(await user.ask(FIND_BOB)).toMatchObject({ code: 52, dns: [] });
  expect((await user.result(NOTICE_ID)).code).toBe(52);
  await user.closed;
  await untilNothingIsHeld(sidecar);
});
