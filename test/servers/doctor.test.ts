import { describe, expect, onTestFinished, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { makeCertificates } from "../support/certificates.js";
import { startRelay } from "../support/client.js";
import { READER } from "../support/directory-server.js";
import { runDoctor } from "../support/doctor.js";
import { groupDn, PEOPLE, person, personDn } from "../support/people.js";
import { freePort } from "../support/ports.js";
import { startRedis } from "../support/redis.js";
import { addUser, DOMAIN, SAMBA_START_TIMEOUT_MS, startSamba } from "../support/samba.js";
import { range, runToEnd, startSidecar, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const upstreamOf = (server, keys = {}) => ({ upstream: { ...server.login, base_dn: SUFFIX, ...keys } });
const CROWD = range(30)
  .map((i) => person(`user${i}`))
  .join("");

/** Expects exactly these checks to fail, and the sidecar to say the same of the first as the doctor does. */
async function expectFailure(config, checks: string[], pattern: RegExp, component?: string) {
  const report = await runDoctor(config);
  expect([report.code, report.ok, report.namesOf("failed")]).toEqual([1, false, checks]);
  expect(report.of(checks[0])).toMatch(pattern);
  if (component === undefined) return report;
  const { components } = await (await startSidecar({ config })).admin.GetStats();
  const { advice } = report.checks.find(({ outcome }) => outcome === "failed");
  expect(components.find((each) => each.component === component)).toMatchObject({ working: false, advice });
  return report;
}

async function startWithCertificate(hosts?: string[], days?: number[]) {
  const { caFile, certFile, keyFile } = makeCertificates(hosts, days);
  const url = `ldaps://127.0.0.1:${await freePort()}`;
  const global = [`TLSCertificateFile ${certFile}`, `TLSCertificateKeyFile ${keyFile}`];
  const server = await startSlapd({ ldif: PEOPLE, global, urls: [url] });
  return { server, config: upstreamOf(server, { urls: [url], ca_file: caFile }) };
}

test("a sound configuration passes every check, in order, and Redis gets no entry", async () => {
  const [{ config }, redis] = await Promise.all([startWithCertificate(), startRedis()]);
  const whole = { upstream: { ...config.upstream, mode: "mirror" }, shared: { url: redis.url } };
  const report = await runDoctor(whole, "--user", "ada");
  const inOrder = ["file", "dns", "connection", "tls", "bind", "base", "limits", "feed", "mirror", "redis", "user"];
  expect([report.code, report.ok, report.checks.length, report.namesOf("ok")]).toEqual([0, true, 11, inOrder]);
  expect(report.of("limits")).toBe("ok: one search can list all 8 entries");
  expect(report.of("user")).toBe(`ok: ${personDn("ada")} is in 3 groups: team, staff, editors`);
  expect(report.stdout).not.toContain("test-password");

  await runDoctor({ ...config, shared: whole.shared }, "--user", "ada");
  expect((await redis.client.keys("*")).filter((key) => !key.includes("{"))).toEqual([]);
});

describe("the way to the server", () => {
  test("a name that does not resolve", async () => {
    // A label this long is refused by the resolver itself, so no query leaves the machine.
    const config = { upstream: { urls: [`ldap://${"x".repeat(64)}.invalid`], base_dn: SUFFIX } };
    await expectFailure(config, ["dns"], /cannot be resolved.*check the host name/, "directory");
  });

  test("a port on which nothing listens fails alone, and is a warning beside a server that works", async () => {
    const server = await startSlapd({ ldif: PEOPLE });
    const dead = `ldap://127.0.0.1:${await freePort()}`;
    await expectFailure(
      upstreamOf(server, { urls: [dead] }),
      ["connection"],
      /refused.*server is running/,
      "directory",
    );
    const report = await runDoctor(upstreamOf(server, { urls: [dead, server.url] }));
    expect([report.code, report.namesOf("warning")]).toEqual([0, ["connection"]]);
  });

  test.each([
    ["an expired certificate", undefined, [-9, -1], {}, /has expired.*renew/],
    ["a certificate for another host", ["other.example"], undefined, {}, /does not match.*host name/],
    ["a missing authority", undefined, undefined, { ca_file: undefined }, /set upstream\.ca_file/],
  ])("%s", async (_, hosts, days, keys, pattern) => {
    const { config } = await startWithCertificate(hosts, days);
    const report = await expectFailure({ upstream: { ...config.upstream, ...keys } }, ["tls"], pattern, "directory");
    expect(report.namesOf("ok")).toEqual(["file", "dns", "connection"]);
  });

  test("a certificate that expires soon is a warning, in the sidecar too", async () => {
    const { config } = await startWithCertificate(undefined, [-300, 3]);
    const report = await runDoctor(config);
    expect([report.code, report.of("tls")]).toEqual([0, expect.stringMatching(/^warning: .* expires at .*renew/)]);
    const { address } = await startSidecar({ config });
    const { summary } = report.checks.find(({ check }) => check === "tls");
    expect((await runToEnd(["stats", "--address", address])).stdout).toContain(`directory: warning: ${summary}`);
  });

  test("TLS on a plain port, and plain LDAP on a TLS port", async () => {
    const { server, config } = await startWithCertificate();
    const tlsOnPlain = upstreamOf(server, { urls: [server.url.replace("ldap:", "ldaps:")] });
    await expectFailure(tlsOnPlain, ["tls"], /speaks TLS/, "directory");
    const plainOnTls = upstreamOf(server, { urls: [config.upstream.urls[0].replace("ldaps:", "ldap:")] });
    await expectFailure(plainOnTls, ["connection"], /needs ldaps:/, "directory");
  });
});

describe("on OpenLDAP", () => {
  test("a wrong password", async () => {
    const config = upstreamOf(await startSlapd(), { bind_password_file: tempFile("password", "hunter2") });
    const report = await expectFailure(config, ["bind"], /invalidCredentials.*bind_password_file/, "directory");
    expect(report.stdout).not.toContain("hunter2");
  });

  test("a wrong password is tried once, so that several URLs do not lock the account", async () => {
    const policy = `dn: cn=policy,${SUFFIX}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\npwdAttribute: userPassword\npwdLockout: TRUE\npwdMaxFailure: 2\n\n`;
    const overlays = ["overlay ppolicy", `ppolicy_default "cn=policy,${SUFFIX}"`];
    const second = `ldap://127.0.0.1:${await freePort()}`;
    const server = await startSlapd({ ldif: policy, overlays, urls: [second] });
    const urls = [server.url, second];
    const report = await runDoctor(upstreamOf(server, { urls, bind_password_file: tempFile("password", "hunter2") }));
    expect((await runDoctor(upstreamOf(server, { urls }))).namesOf("failed")).toEqual([]);
    expect([report.code, report.of("bind")]).toEqual([
      1,
      expect.stringMatching(/^failed: .*invalidCredentials.*\nskipped: .* could lock the account/),
    ]);
  });

  test("a forgotten account is named before a rule that would let anyone read", async () => {
    const config = { upstream: { urls: [(await startSlapd()).url], base_dn: SUFFIX } };
    await expectFailure(config, ["base"], /set upstream\.bind_dn.*let anyone.*by anonymous read/, "directory");
  });

  test("a mistyped base names the server's own", async () => {
    const config = upstreamOf(await startSlapd(), { base_dn: "dc=exmple,dc=com" });
    await expectFailure(config, ["base"], /the server holds dc=example,dc=com/, "directory");
  });

  test("a base that the account may not read, until the rule that it gives is added", async () => {
    const hiding = `access to dn.subtree="${SUFFIX}" by anonymous auth by * none`;
    const config = upstreamOf(await startSlapd({ ldif: PEOPLE, access: [hiding] }));
    const report = await expectFailure(config, ["base"], /may not see it/, "directory");
    const [, rule] = /'(access to [^']*)'/.exec(report.of("base"));
    const mended = await runDoctor(upstreamOf(await startSlapd({ ldif: PEOPLE, access: [rule, hiding] })));
    expect([mended.code, mended.namesOf("warning")]).toEqual([0, []]);
  });

  test("a base that is refused for another reason than an access rule gets no such rule", async () => {
    const referral = `dn: ou=away,${SUFFIX}\nobjectClass: referral\nobjectClass: extensibleObject\nou: away\nref: ldap://127.0.0.1:1/ou=away\n\n`;
    const server = await startSlapd({ ldif: referral, database: ["require authc"] });
    const anonymous = { upstream: { urls: [server.url], base_dn: SUFFIX } };
    await expectFailure(anonymous, ["base"], /authentication required.*set upstream\.bind_dn/, "directory");
    const elsewhere = upstreamOf(server, { base_dn: `ou=away,${SUFFIX}` });
    await expectFailure(elsewhere, ["base"], /referral.*upstream\.urls/, "directory");
  });

  test("a connection that breaks during the checks is not blamed on limits or rights", async () => {
    const server = await startSlapd({ ldif: PEOPLE });
    const relay = await startRelay(server.url);
    relay.onAnswer = (bytes) => bytes.includes("uid=ada") && relay.cut();
    const config = upstreamOf(server, { urls: [`ldap://${relay.address}`], change_feed: "none" });
    const report = await runDoctor(config, "--user", "ada");
    for (const check of ["limits", "user"])
      expect(report.of(check)).toMatch(/connection.*; see the server's log[^;]*$/);
  });

  test("a size limit stops the feed and a mirror, until the limit that it gives is added", async () => {
    const server = await startSlapd({ ldif: CROWD, sizeLimit: 10 });
    const report = await expectFailure(upstreamOf(server), ["feed"], /size limit/, "feed");
    expect(report.of("limits")).toMatch(/^warning: .*after 10 entries/);
    const withoutFeed = await runDoctor(upstreamOf(server, { change_feed: "none" }));
    expect([withoutFeed.code, withoutFeed.namesOf("warning")]).toEqual([0, ["limits"]]);
    await expectFailure(
      upstreamOf(server, { change_feed: "none", mode: "mirror" }),
      ["limits", "mirror"],
      /size limit/,
    );

    const [, limits] = /'(limits [^']*)'/.exec(report.of("limits"));
    const mended = await runDoctor(upstreamOf(await startSlapd({ ldif: CROWD, sizeLimit: 10, database: [limits] })));
    expect([mended.code, mended.namesOf("warning")]).toEqual([0, []]);
  });

  test("a server without syncprov fails, unless no feed is wanted", async () => {
    const server = await startSlapd({ ldif: PEOPLE, syncprov: false });
    await expectFailure(upstreamOf(server), ["feed"], /overlay syncprov/, "feed");
    expect((await runDoctor(upstreamOf(server, { change_feed: "none" }))).code).toBe(0);
  });

  /** Cuts the connections at answers that hold this attribute, at most `cutCount` times. */
  async function feedCutAt(attribute: string, cutCount: number) {
    const server = await startSlapd({ ldif: PEOPLE });
    const relay = await startRelay(server.url);
    const name = `\x04${String.fromCharCode(attribute.length)}${attribute}`;
    relay.onAnswer = (bytes) => bytes.includes(name) && cutCount-- > 0 && relay.cut();
    return upstreamOf(server, { urls: [`ldap://${relay.address}`] });
  }

  test("a feed that starts, but breaks at every heartbeat, fails", async () => {
    await expectFailure(await feedCutAt("contextCSN", Infinity), ["feed"], /feed is down.*firewall or proxy/);
  });

  test("a feed that breaks as it starts, and then holds, is a warning", async () => {
    const report = await runDoctor(await feedCutAt("entryUUID", 1));
    expect([report.code, report.of("feed")]).toEqual([
      0,
      expect.stringMatching(/^ok: live \(sync\)\nwarning: .*feed is down.*firewall or proxy/),
    ]);
  });

  test("an account that may not search entryCSN is a warning, until the rule that it gives is added", async () => {
    const hiding = "access to attrs=entryCSN by * none";
    const report = await runDoctor(upstreamOf(await startSlapd({ ldif: PEOPLE, access: [hiding] })));
    expect([report.code, report.of("feed")]).toEqual([0, expect.stringMatching(/warning: .*search entryCSN/)]);
    const [, rule] = /'(access to [^']*)'/.exec(report.of("feed"));
    const mended = await runDoctor(upstreamOf(await startSlapd({ ldif: PEOPLE, access: [rule, hiding] })));
    expect(mended.namesOf("warning")).toEqual([]);
  });

  test.each([
    [{ max_entries: 20 }, /32 entries take about .* room for 20 entries/],
    [{ max_size: "4KiB" }, /32 entries take about .* room for 4\.0 KiB/],
    [{ include_filters: ["(uid=*)"] }, /no level takes some entries/],
  ])("a mirror in a level with %j", async (level, pattern) => {
    const config = upstreamOf(await startSlapd({ ldif: CROWD }), { mode: "mirror" });
    await expectFailure({ ...config, cache: { levels: [{ name: "a", ...level }] } }, ["mirror"], pattern, "mirror");
  });

  test("the estimate for a mirror is within a tenth of what it then takes", async () => {
    const ldif = range(3000)
      .map((i) => person(`user${i}`, `description: ${"x".repeat(1 + (i % 700))}\n`))
      .join("");
    const config = upstreamOf(await startSlapd({ ldif }), { mode: "mirror" });
    const [, mebibytes] = /3,002 entries take about ([\d.]+) MiB/.exec((await runDoctor(config)).of("mirror"));
    const { memoryBytes } = await (await startSidecar({ config })).admin.GetStats();
    expect(Math.abs((Number(mebibytes) * 2 ** 20) / memoryBytes - 1)).toBeLessThan(0.1);
  });

  test("a user who is missing fails, and one who is disabled or in no group is a warning", async () => {
    const config = upstreamOf(await startSlapd({ ldif: PEOPLE }));
    const outcomeOf = async (name, more = {}) => {
      const { code, of } = await runDoctor({ ...config, ...more }, "--user", name);
      return `${code} ${of("user")}`;
    };
    expect(await outcomeOf("*")).toMatch(/^1 failed: no user below dc=example,dc=com has "\*" as uid/);
    expect(await outcomeOf("eve")).toMatch(/^0 warning: .* is disabled/);
    expect(await outcomeOf("bob")).toMatch(/^0 warning: .* is in no group .*groups\.base_dn/);
    expect(await outcomeOf("ada", { groups: { base_dn: groupDn("typo") } })).toMatch(/^1 failed: the base of groups/);
  });

  test("groups that lie outside base_dn are blamed on that key", async () => {
    const config = upstreamOf(await startSlapd({ ldif: PEOPLE }), { base_dn: personDn("ada") });
    expect((await runDoctor(config, "--user", "ada")).of("user")).toMatch(
      /^warning: .* is in no group .*widen upstream\.base_dn.* dc=example,dc=com/,
    );
  });

  test("groups that the account may not read are a warning, until the rule that it gives is added", async () => {
    const hiding = "access to filter=(objectClass=groupOfNames) by * none";
    const userOn = async (access) =>
      (await runDoctor(upstreamOf(await startSlapd({ ldif: PEOPLE, access })), "--user", "ada")).of("user");
    const blind = await userOn([hiding]);
    expect(blind).toMatch(/^warning: .* is in no group/);
    expect(blind).not.toContain("widen");
    const [, rule] = /'(access to [^']*)'/.exec(blind);
    expect(await userOn([rule, hiding])).toMatch(/^ok: .* is in 3 groups/);
  });
});

test("on 389, a look-through limit is answered with that server's attributes", async () => {
  const server = await start389ds({ ldif: CROWD });
  const limit = (value) =>
    `dn: ${READER}\nchangetype: modify\nreplace: nsLookThroughLimit\nnsLookThroughLimit: ${value}\n`;
  const config = upstreamOf(server, { mode: "mirror" });
  await server.change(limit(10));
  const report = await runDoctor(config);
  expect([report.code, report.of("limits")]).toEqual([
    1,
    expect.stringMatching(/^failed: .*set nsSizeLimit.*cn=reader/),
  ]);
  await server.change(limit(-1));
  const mended = await runDoctor(config);
  expect([mended.code, mended.of("feed")]).toEqual([0, "ok: live (persistent_search)"]);
});

test("on 389, a base that the account may not read, until the ACI that it gives is added", async () => {
  const server = await start389ds({ ldif: PEOPLE });
  const config = upstreamOf(server);
  await server.change(`dn: ${SUFFIX}\nchangetype: modify\ndelete: aci\n`);
  const report = await expectFailure(config, ["base"], /may not see it.*on 389, add/);
  const [, aci] = /'(aci: [^']*)'/.exec(report.of("base"));
  await server.change(`dn: ${SUFFIX}\nchangetype: modify\nadd: aci\n${aci}\n`);
  expect((await runDoctor(config)).code).toBe(0);
});

test("on Active Directory, it gives the grant for deletions, and the cause of a refused bind", {
  timeout: SAMBA_START_TIMEOUT_MS,
}, async () => {
  const samba = await startSamba();
  onTestFinished(() => samba.close());
  const config = upstreamOf(samba, { base_dn: DOMAIN });
  const blind = await runDoctor(config, "--user", "reader");
  expect([blind.code, blind.of("feed")]).toEqual([0, expect.stringMatching(/warning: .*deletions.*dsacls.*LCRP/)]);
  expect(blind.of("user")).toContain("Domain Users");
  await samba.grantDeletedObjects(samba.bindDn);
  expect((await runDoctor(config)).of("feed")).toBe("ok: live (dirsync)");

  const disabled = `CN=off,CN=Users,${DOMAIN}`;
  await samba.change(addUser(disabled, "off", { userAccountControl: 0x202 }));
  await expectFailure(
    { upstream: { ...config.upstream, bind_dn: disabled } },
    ["bind"],
    /disabled: enable it/,
    "directory",
  );
});

test("Redis that is down, or that refuses the password or the commands", async () => {
  const acl = ["requirepass secret", "user reader on >secret ~* +@read +@connection +info"];
  const redis = await startRedis({ settings: () => acl, options: { password: "secret" } });
  const withPassword = (text, url = redis.url) => ({ shared: { url, password_file: tempFile("password", text) } });
  expect((await runDoctor(withPassword("secret"))).of("redis")).toBe(`ok: connected to ${redis.url}`);
  await expectFailure(withPassword("wrong"), ["redis"], /shared\.password_file/, "redis");
  await expectFailure(withPassword("secret", redis.url.replace("//", "//reader@")), ["redis"], /ACL rules/, "redis");
  await redis.kill();
  await expectFailure(withPassword("secret"), ["redis"], /server is running/, "redis");
});

test("Redis that refuses only the channel is a warning", async () => {
  const acl = ["user plain on >secret ~* resetchannels +@all"];
  const { url } = await startRedis({ settings: () => acl });
  const shared = { url: url.replace("//", "//plain@"), password_file: tempFile("password", "secret") };
  const report = await runDoctor({ shared });
  expect([report.code, report.of("redis")]).toEqual([0, expect.stringMatching(/warning: .*channel.*&ditcache:\*/)]);
});
