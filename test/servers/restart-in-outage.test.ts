import { describe, expect, onTestFinished, test } from "vitest";
import { clientAt, startRelay } from "../support/client.js";
import { groupDn, PEOPLE, personDn } from "../support/people.js";
import { startRedis } from "../support/redis.js";
import { addGroup, addUser, DOMAIN, SAMBA_START_TIMEOUT_MS, startSamba } from "../support/samba.js";
import { ANY_PORTS, BIN, eventually, launch, startSidecar, status, tempDir, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const GROUPS = "editors,staff,team";
const LEVELS = [{ name: "disk", type: "disk", persistent: true }];
const leaveTeam = `dn: ${groupDn("team")}\nchangetype: modify\ndelete: member\nmember: ${personDn("ada")}\n`;

/** Each call of the function that it returns starts a sidecar on the same data directory. */
function restartable(server, upstream = {}) {
  const config = {
    data_dir: tempDir(),
    upstream: { ...server.login, base_dn: SUFFIX, stale_if_error: "1h", ...upstream },
  };
  return async (more = {}) => {
    const sidecar = await startSidecar({ config: { ...config, ...more }, levels: LEVELS });
    const client = clientAt(sidecar.address);
    async function groupsOf(name: string, attributes = ["cn"]) {
      try {
        const { user, stale } = await client.lookUpUser(name, { attributes });
        return `${user?.disabled ? "disabled" : user?.groups.map((group) => group.name).sort()}${stale ? " stale" : ""}`;
      } catch (error) {
        return status[error.code];
      }
    }
    // A change is answered only once all that came before it is on disk.
    const crash = () => client.removeEntry("o=elsewhere").then(() => sidecar.stop("SIGKILL"));
    return { client, groupsOf, crash, stop: sidecar.stop };
  };
}

describe.each([
  { mode: "on_demand", change_feed: "auto" },
  { mode: "mirror", change_feed: "auto" },
  { mode: "on_demand", change_feed: "none" },
])("$mode, with the feed $change_feed", (keys) => {
  test("users who were looked up are answered, marked stale, through two restarts and until the directory is back", async () => {
    const slapd = await startSlapd({ ldif: PEOPLE });
    const start = restartable(slapd, keys);
    const first = await start();
    expect([await first.groupsOf("ada"), await first.groupsOf("eve")]).toEqual([GROUPS, "disabled"]);
    await first.crash();
    await slapd.change(leaveTeam);
    await slapd.stop("SIGKILL");

    await (await start()).stop();
    const { client, groupsOf } = await start();
    expect(await Promise.all(["ada", "eve", "bob"].map((name) => groupsOf(name)))).toEqual([
      `${GROUPS} stale`,
      "disabled stale",
      "UNAVAILABLE",
    ]);
    expect(await client.getUser("ada", { amongGroups: [groupDn("EDITORS")] })).toMatchObject({
      isMember: true,
      stale: true,
    });
    await expect(client.authenticate("ada", "ada-secret")).rejects.toMatchObject({ code: status.UNAVAILABLE });

    await slapd.start();
    await eventually(async () => expect(await groupsOf("ada")).toBe(""));
  });
});

test("a membership whose end the sidecar has heard of does not come back", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE });
  const start = restartable(slapd);
  const first = await start();
  expect(await first.groupsOf("ada")).toBe(GROUPS);
  await slapd.change(leaveTeam);
  await eventually(async () => expect(await first.groupsOf("ada")).toBe(""));
  await first.crash();
  await slapd.stop("SIGKILL");
  expect(await (await start()).groupsOf("ada")).toBe(" stale");
});

test.each(["before", "after"])("a removal %s the first restart is never undone", async (when) => {
  const slapd = await startSlapd({ ldif: PEOPLE });
  const start = restartable(slapd);
  let sidecar = await start();
  expect(await sidecar.groupsOf("ada")).toBe(GROUPS);
  await slapd.stop("SIGKILL");
  if (when === "after") sidecar = await sidecar.crash().then(() => start());
  expect(await sidecar.groupsOf("ada")).toMatch(GROUPS);
  await sidecar.client.removeEntry(groupDn("staff"));
  await sidecar.stop("SIGKILL");
  expect(await (await start()).groupsOf("ada")).toBe("UNAVAILABLE");
});

test("a change is not undone by a crash while the sidecar still asks the directory what it affects", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE });
  const relay = await startRelay(slapd.url);
  const start = restartable(slapd, { urls: [`ldap://${relay.address}`], timeout: "30s" });
  const first = await start();
  expect(await first.groupsOf("bob")).toBe("");
  relay.isMute = true;
  await slapd.change(`dn: ${groupDn("team")}\nchangetype: modify\nadd: member\nmember: ${personDn("bob")}\n`);
  await first.client.removeEntry(groupDn("team"));
  await first.stop("SIGKILL");
  relay.isRefusing = true;
  expect(await (await start()).groupsOf("bob")).toBe("UNAVAILABLE");
});

test("a change from the fleet is not undone when the run that heard it stops before it is ready", async () => {
  const [slapd, redis] = await Promise.all([startSlapd({ ldif: PEOPLE }), startRedis()]);
  const relay = await startRelay(slapd.url);
  const shared = { url: redis.url };
  const keys = { urls: [`ldap://${relay.address}`], base_dn: SUFFIX, stale_if_error: "1h", timeout: "30s" };
  const config = { data_dir: tempDir(), shared, upstream: { ...slapd.login, ...keys }, cache: { levels: LEVELS } };
  const start = () => restartable(slapd)(config);
  async function groupsInOneRun() {
    const sidecar = await start();
    return sidecar.groupsOf("ada", ["1.1"]).finally(() => sidecar.stop());
  }
  expect(await groupsInOneRun()).toBe(GROUPS);
  relay.isRefusing = true;
  expect(await groupsInOneRun()).toBe(`${GROUPS} stale`);

  await (await startSidecar({ config: { shared } })).cache.RemoveEntry({ dn: groupDn("staff") });
  Object.assign(relay, { isRefusing: false, isMute: true });
  const file = tempFile("config.yaml", JSON.stringify(config));
  const waiting = launch(process.execPath, [BIN, "serve", ...ANY_PORTS, "--config", file]);
  await eventually(() => expect(waiting.stderr).toContain("following the fleet's changes"));
  await waiting.stop();
  relay.isRefusing = true;
  expect(await groupsInOneRun()).toBe("UNAVAILABLE");
});

test("the answers end after ttl plus stale_if_error, and are not used for other settings", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE });
  const starts = [restartable(slapd, { ttl: "1s", stale_if_error: "1s" }), restartable(slapd), restartable(slapd)];
  for (const start of starts) {
    const sidecar = await start();
    expect(await sidecar.groupsOf("ada")).toBe(GROUPS);
    await sidecar.stop();
  }
  await slapd.stop("SIGKILL");
  const otherAccount = { ...slapd.login, bind_dn: personDn("bob"), base_dn: SUFFIX, stale_if_error: "1h" };
  const brief = await starts[0]();
  await eventually(async () => expect(await brief.groupsOf("ada", ["1.1"])).toBe("UNAVAILABLE"));
  expect(await (await starts[1]({ groups: { filter: "(cn=team)" } })).groupsOf("ada", ["1.1"])).toBe("UNAVAILABLE");
  expect(await (await starts[2]({ upstream: otherAccount })).groupsOf("ada", ["1.1"])).toBe("UNAVAILABLE");
});

test("Active Directory's names and primary group are answered too", { timeout: SAMBA_START_TIMEOUT_MS }, async () => {
  const samba = await startSamba();
  onTestFinished(() => samba.close());
  const ada = `CN=Ada,CN=Users,${DOMAIN}`;
  await samba.change(addUser(ada, "ada"), addGroup(`CN=Team,CN=Users,${DOMAIN}`, [ada]));
  const start = restartable(samba, { base_dn: DOMAIN });
  const first = await start();
  const groups = await first.groupsOf("ada");
  expect(groups).toMatch(/Domain Users,Team/);
  await samba.stop("SIGKILL");
  await first.crash();
  expect(await (await start()).groupsOf("ada")).toBe(`${groups} stale`);
});
