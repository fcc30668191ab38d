import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { startRelay } from "../support/client.js";
import { answersOf, CHANGES, LDIF, MODES, setDescription, startFollower, user } from "../support/followers.js";
import { eventually } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

/** The bytes of an LDAPResult (RFC 4511, 4.1.9) that has no matched DN. */
const resultOf = (code: number[], text: string) =>
  Buffer.from([0x0a, code.length, ...code, 0x04, 0, 0x04, text.length, ...Buffer.from(text)]);
const refreshRequired = (text) => resultOf([0x10, 0x00], text);
const unwillingToPerform = (text) => resultOf([53], text);

/** slapd indexes CSNs by the second, and takes a cookie as known if the index has entries that are no later. */
const untilNextSecond = () => sleep(1100);

/** A heartbeat reads the base's ID. Once the third is answered, one has begun and ended since this call. */
async function untilHeartbeat(relay) {
  let count = 0;
  relay.onAnswer = (bytes) => (count += Number(/entryUUID|nsUniqueId/i.test(bytes.toString("latin1"))));
  await eventually(() => expect(count).toBeGreaterThanOrEqual(3));
}

async function whileStopped(server, work) {
  await server.stop();
  await work();
  await server.start();
}

/**
 * A sidecar in each mode caches the server's entries after `before`, and is cut off during `meanwhile`. Checks that both
 * then start afresh, and resolves with the bytes that the server sent to each from the cut on.
 */
async function expectFreshStart(server, { before = setDescription(user("kept"), "seen"), meanwhile }) {
  const relays = await Promise.all(MODES.map(() => startRelay(server.url)));
  const sidecars = await Promise.all(
    MODES.map((mode, i) => startFollower(server, mode, [`ldap://${relays[i].address}`])),
  );
  const each = (check) => Promise.all(sidecars.map(check));
  // With the entries cached first, a sidecar that shows the change has had it, and its cookie, from the feed.
  await each((sidecar) => sidecar.answers());
  await server.change(before);
  const old = await answersOf(server);
  await each((sidecar) => sidecar.untilAnswersAre(old));
  // A sidecar that has fetched entries since its last heartbeat drops them after any catch-up, whatever the server says.
  await Promise.all(relays.map(untilHeartbeat));

  const sent = relays.map((relay) => {
    const chunks = [];
    Object.assign(relay, { isRefusing: true, onAnswer: (bytes) => chunks.push(bytes) }).cut();
    return chunks;
  });
  await each((sidecar) => sidecar.untilFeedIs("down"));
  await meanwhile();
  const current = await answersOf(server);
  expect(current).not.toEqual(old);
  expect(sidecars.map(({ resetsWatched }) => resetsWatched)).toEqual([0, 0]);

  for (const relay of relays) relay.isRefusing = false;
  await each(async (sidecar) => {
    await sidecar.untilFeedIs("live");
    expect(await sidecar.answers()).toEqual(current);
    await eventually(() => expect(sidecar.resetsWatched).toBe(1));
  });

  await server.change(setDescription(user("kept"), "later"));
  const later = await answersOf(server);
  await each((sidecar) => sidecar.untilAnswersAre(later));
  return sent.map((chunks) => Buffer.concat(chunks));
}

const gotResult = (sent, result) => sent.map((bytes) => bytes.includes(result));

/** Without their CSNs the entries all count as new. They keep their UUIDs, or the sidecar would not offer its cookie. */
async function changeAndReload(slapd) {
  await untilNextSecond();
  await slapd.change(CHANGES);
  await whileStopped(slapd, async () =>
    slapd.restore((await slapd.backUp()).replace(/^(entry|context)CSN: .*\n/gm, "")),
  );
}

test("both modes start afresh when a slapd that was restored from a backup refuses their cookie", async () => {
  const slapd = await startSlapd({ ldif: LDIF });
  const backup = await slapd.backUp();
  const meanwhile = () => whileStopped(slapd, () => slapd.restore(backup));
  const sent = await expectFreshStart(slapd, { before: CHANGES, meanwhile });
  expect(gotResult(sent, unwillingToPerform("consumer state is newer than provider!"))).toEqual([true, true]);
});

test("both modes start afresh when a slapd that was reloaded demands a refresh", async () => {
  const slapd = await startSlapd({ ldif: LDIF, syncprovLines: ["syncprov-reloadhint TRUE"] });
  const sent = await expectFreshStart(slapd, { meanwhile: () => changeAndReload(slapd) });
  expect(gotResult(sent, refreshRequired("sync cookie is stale"))).toEqual([true, true]);
});

test("both modes start afresh when a slapd that was reloaded ignores their cookie without saying so", async () => {
  const slapd = await startSlapd({ ldif: LDIF });
  const sent = await expectFreshStart(slapd, { meanwhile: () => changeAndReload(slapd) });
  expect(gotResult(sent, refreshRequired("sync cookie is stale"))).toEqual([false, false]);
});

test("both modes start afresh when a slapd whose session log was overrun demands a refresh", async () => {
  const slapd = await startSlapd({ ldif: LDIF, syncprovLines: ["syncprov-sessionlog 2", "syncprov-reloadhint TRUE"] });
  // A sidecar whose account has a new value does not offer its cookie.
  await slapd.change(setDescription(slapd.bindDn, "rewritten"));
  // While any entry is as old as the cookie, slapd falls back on a present phase instead.
  async function meanwhile() {
    await untilNextSecond();
    await slapd.change(CHANGES);
    await slapd.change((await slapd.search(SUFFIX)).map(({ dn }) => setDescription(dn, "rewritten")).join("\n"));
  }
  const sent = await expectFreshStart(slapd, { meanwhile });
  expect(gotResult(sent, refreshRequired("sync cookie is stale"))).toEqual([true, true]);
});

test("both modes start afresh when a 389 that was restored from a backup demands a refresh", async () => {
  const server = await start389ds({ ldif: LDIF, sync: true });
  const [data, backup] = ["db", "bak/db"].map((name) => join(server.directory, name));
  await whileStopped(server, () => cpSync(data, backup, { recursive: true }));
  const meanwhile = () =>
    whileStopped(server, () => {
      rmSync(data, { recursive: true });
      cpSync(backup, data, { recursive: true });
    });
  const sent = await expectFreshStart(server, { before: CHANGES, meanwhile });
  expect(gotResult(sent, refreshRequired("Invalid session cookie"))).toEqual([true, true]);
});

test("both modes start afresh when 389 has trimmed the changes that they missed, though it takes their cookie", async () => {
  const server = await start389ds({ ldif: LDIF, sync: true });
  const trimming = ["nsslapd-changelogmaxage: 1s", "nsslapd-changelog-trim-interval: 1"]
    .map((line) => `replace: ${line.split(":")[0]}\n${line}\n`)
    .join("-\n");
  async function meanwhile() {
    await server.change(CHANGES);
    await server.change(`dn: cn=Retro Changelog Plugin,cn=plugins,cn=config\nchangetype: modify\n${trimming}`);
    await whileStopped(server, () => {});
    // Trimming always spares the last record.
    await eventually(async () => {
      const [{ attributes }] = await server.search("", undefined, ["firstChangeNumber", "lastChangeNumber"], "base");
      const [first, last] = attributes.map(({ values }) => Number(values[0]));
      expect(last - first).toBe(0);
    });
  }
  const sent = await expectFreshStart(server, { meanwhile });
  expect(gotResult(sent, refreshRequired("Invalid session cookie"))).toEqual([false, false]);
});
