import { describe, expect, onTestFinished, test } from "vitest";
import { clientAt } from "../support/client.js";
import { groupDn, PEOPLE, personDn } from "../support/people.js";
import { addGroup, addUser, DOMAIN, SAMBA_START_TIMEOUT_MS, startSamba } from "../support/samba.js";
import { eventually, startSidecar, status, tempDir } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const GROUPS = "editors,staff,team";
const leaveTeam = `dn: ${groupDn("team")}\nchangetype: modify\ndelete: member\nmember: ${personDn("ada")}\n`;

/** Each call of the function that it returns starts a sidecar on the same data directory. */
function restartable(server, upstream = {}) {
  const config = {
    data_dir: tempDir(),
    upstream: { ...server.login, base_dn: SUFFIX, stale_if_error: "1h", ...upstream },
  };
  return async (more = {}) => {
    const levels = [{ name: "disk", type: "disk", persistent: true }];
    const sidecar = await startSidecar({ config: { ...config, ...more }, levels });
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
