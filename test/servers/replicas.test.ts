import { describe, expect, test } from "vitest";
import { startRelay } from "../support/client.js";
import { answersOf, CHANGES, LDIF, MODES, setDescription, startFollower, user } from "../support/followers.js";
import { eventually } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

/** A read-only replica, seeded from a backup. It keeps memberOf itself, since a provider sends no changes to that. */
async function startReplica(provider) {
  const link = Object.assign(await startRelay(provider.url), { isRefusing: true });
  const syncrepl = [
    `syncrepl rid=1 provider=ldap://${link.address} type=refreshAndPersist retry="1 +" searchbase="${SUFFIX}"`,
    `exattrs=memberOf bindmethod=simple binddn="${provider.adminDn}" credentials=${provider.password}`,
  ];
  const replica = await startSlapd({ database: [syncrepl.join(" ")] });
  await replica.stop();
  await replica.restore(await provider.backUp());
  link.isRefusing = false;
  await replica.start();
  return {
    ...replica,
    fallBehind: () => Object.assign(link, { isRefusing: true }).cut(),
    /** Resolves with the answers that it then shares with the provider. */
    async catchUp() {
      link.isRefusing = false;
      const current = await answersOf(provider);
      await eventually(async () => expect(await answersOf(replica)).toEqual(current));
      return current;
    },
  };
}

async function startReplicas(options = {}) {
  const provider = await startSlapd({ ldif: LDIF, ...options });
  const [first, second] = await Promise.all([provider, provider].map(startReplica));
  return { provider, first, second, old: await answersOf(provider) };
}

describe.each(MODES)("%s", (mode) => {
  test("when the replica in use is killed, changes made meanwhile and later show from the other", async () => {
    const { provider, first, second, old } = await startReplicas();
    // The way to the second is shut until it has the changes, so that no feed can report them.
    const way = Object.assign(await startRelay(second.url), { isRefusing: true });
    const urls = [first.url, `ldap://${way.address}`];
    const sidecar = await startFollower(provider, mode, urls);
    expect(await sidecar.answers()).toEqual(old);

    await first.stop("SIGKILL");
    await sidecar.untilFeedIs("down");
    await provider.change(CHANGES);
    const current = await second.catchUp();
    expect(current).not.toEqual(old);
    way.isRefusing = false;
    await sidecar.untilFeedIs("live");
    expect(await sidecar.answers()).toEqual(current);
    expect(sidecar.serversUsed()).toEqual(urls);
    await eventually(() => expect(sidecar.resetsWatched).toBe(1));

    await provider.change(setDescription(user("kept"), "later"));
    await sidecar.untilAnswersAre(await second.catchUp());
  });

  test.each([
    ["a present phase", false],
    ["a session log", true],
  ])("old versions from a lagging replica are gone once it catches up by %s", async (_, sessionLog) => {
    const { provider, first, second, old } = await startReplicas({ sessionLog });
    const sidecar = await startFollower(provider, mode, [first.url, second.url]);
    second.fallBehind();
    await provider.change(CHANGES);
    await sidecar.untilAnswersAre(await first.catchUp());

    await first.stop("SIGKILL");
    expect(await answersOf(second)).toEqual(old);
    await sidecar.untilAnswersAre(old);
    await sidecar.untilFeedIs("live");
    expect(await sidecar.answers()).toEqual(old);

    await sidecar.untilAnswersAre(await second.catchUp());
  });

  test("a replica that returns with old entries is not read from until the other fails", async () => {
    const { provider, first, second, old } = await startReplicas();
    const way = await startRelay(second.url);
    const urls = [first.url, `ldap://${way.address}`];
    const sidecar = await startFollower(provider, mode, urls);
    await first.stop("SIGKILL");
    first.fallBehind();
    await provider.change(CHANGES);
    await sidecar.untilAnswersAre(await second.catchUp());

    await first.start();
    expect(await answersOf(first)).toEqual(old);
    // Even new connections must go to the second.
    way.cut();
    await provider.change(setDescription(user("kept"), "later"));
    await sidecar.untilAnswersAre(await second.catchUp());
    expect(sidecar.serversUsed()).toEqual(urls);

    await first.catchUp();
    await second.stop("SIGKILL");
    await provider.change(setDescription(user("kept"), "last"));
    await sidecar.untilAnswersAre(await first.catchUp());
    expect(sidecar.serversUsed()).toEqual([...urls, first.url]);
  });
});
