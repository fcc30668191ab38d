import { expect, test } from "vitest";
import { Watchers } from "../../../../src/cache/watchers.js";
import { ChangeType, status } from "../../../../src/client/index.js";
import { dnOf, keyOf } from "../../../support/cache.js";
import { startWithClient } from "../../../support/client.js";
import { scrape } from "../../../support/metrics.js";
import { entry, eventually, range } from "../../../support/sidecar.js";

const nameOf = (type) =>
  Object.keys(ChangeType)
    .find((name) => ChangeType[name] === type)
    .replace("CHANGE_TYPE_", "");

async function next(watch) {
  const { type, dn } = (await watch.next()).value;
  return `${nameOf(type)} ${dn}`.trim();
}

test("a watcher hears the changes at and below its base, in order, and no fills or evictions", async () => {
  const { client } = await startWithClient({ levels: [{ name: "small", max_entries: 2 }] });
  const watch = client.watch("OU=a,o=t");
  expect(await next(watch)).toBe("RESET");
  const ref = { backendId: "b", entryId: 1 };
  await client.putEntry(entry("ou=ab,o=t"));
  await client.putEntryIfAbsent(entry("cn=fill,ou=a,o=t"));
  await client.getOrLoad("cn=loaded,ou=a,o=t", entry);
  await client.putEntry(entry("CN=Old,ou=a,o=t"), { ref });
  await client.putEntry(entry("cn=new,ou=a,o=t"), { ref });
  await client.removeEntry("cn=never held,ou=a,o=t");
  await client.removeEntry("o=t");
  for (const base of ["ou=b,o=t", "cn=x,ou=a,o=t", ""]) await client.clearSubtree(base);
  for (const expected of [
    "PUT CN=Old,ou=a,o=t",
    "REMOVED CN=Old,ou=a,o=t",
    "PUT cn=new,ou=a,o=t",
    "REMOVED cn=never held,ou=a,o=t",
    "SUBTREE_CLEARED cn=x,ou=a,o=t",
    "SUBTREE_CLEARED",
  ])
    expect(await next(watch)).toBe(expected);
  for (const clear of [() => client.clear(), () => client.clearBackend("other")]) {
    await clear();
    expect(await next(watch)).toBe("RESET");
  }
});

test("a watch ends with its caller or the sidecar, and a bad base is refused", async () => {
  const { client, sidecar } = await startWithClient();
  await expect(client.watch("no dn").next()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  const [left, open] = [client.watch(""), client.watch("")];
  await Promise.all([left.next(), open.next()]);
  await left.return();
  await eventually(async () => expect((await scrape(sidecar)).ditcache_watchers).toBe(1));
  const ended = expect(open.next()).rejects.toThrow("UNAVAILABLE: the sidecar is shutting down");
  expect(await sidecar.stop()).toBe(0);
  await ended;
});

test("a reader that falls behind gets a reset in place of what it missed, and then the rest", async () => {
  const watchers = new Watchers();
  const slow = range(50).map(() => watchers.open(keyOf("o=t")));
  for (const i of range(30_000)) {
    watchers.hear({ type: "put", dn: dnOf(`cn=${i},o=t`) });
    if (i % 1000 === 0) expect(watchers.queuedBytes).toBeLessThan(33 * 2 ** 20);
  }
  const [first, ...rest] = await slow[0].take(Infinity);
  expect(first.type).toBe("reset");
  expect(rest.map(({ dn }) => dn.text)).toEqual(range(rest.length).map((i) => `cn=${30_000 - rest.length + i},o=t`));
  for (const watcher of slow) watchers.close(watcher);
  expect([watchers.count, watchers.queuedBytes]).toEqual([0, 0]);
});
