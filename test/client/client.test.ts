import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { LevelType, PutOutcome, status } from "../../src/client/index.js";
import { description, startWithClient } from "../support/client.js";
import { entry, launch, range, startSidecar, tempFile } from "../support/sidecar.js";

async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

test("an entry goes in and comes back, by DN and by ID", async () => {
  const { client } = await startWithClient();
  const attributes = [
    { name: "cn", values: ["\ufeffZoë", "😀"], binaryValues: [] },
    { name: "jpegPhoto", values: [], binaryValues: [Buffer.from([0xff, 0])] },
  ];
  const ref = { backendId: "b", entryId: 2n ** 62n };
  expect(await client.getEntry("cn=Zoë,o=t")).toBeUndefined();
  expect(await client.putEntry({ dn: "cn=Zoë,o=t", attributes }, { ref, ttlMs: 60_000.5 })).toEqual({
    outcome: PutOutcome.PUT_OUTCOME_STORED,
    level: "default",
  });
  expect(await client.getEntry("CN=ZOË, O=T")).toMatchObject({ entry: { dn: "cn=Zoë,o=t", attributes }, ref });
  expect((await client.getEntry(ref, { attributes: ["cn"] })).entry.attributes).toEqual([attributes[0]]);
  expect(await client.getEntryId("cn=zoë,o=t")).toEqual(ref);
  expect(await client.getEntryDn(ref)).toBe("cn=Zoë,o=t");
  expect(await client.containsEntry("cn=zoë,o=t")).toBe(true);
  expect((await client.putEntryIfAbsent(entry("cn=zoë,o=t"))).accepted).toBe(false);
  expect(await client.filtersAllowCaching(entry("o=t"))).toEqual({ allowed: true, level: "default" });

  const { lockToken } = await client.lockEntry(ref, "write", { leaseMs: 5000 });
  expect([await client.unlockEntry(lockToken), await client.unlockEntry(lockToken)]).toEqual([true, false]);
  expect([await client.removeEntry("cn=zoë,o=t"), await client.removeEntry("cn=zoë,o=t")]).toEqual([true, false]);
  expect(await client.lockEntry(ref, "read")).toBeUndefined();
});

test("searches, batches and clears", async () => {
  const { client, sidecar } = await startWithClient();
  await sidecar.fill(3000, (i) => `${i % 1000}*`.padEnd(200, "x"));
  const found = client.search("o=t", { filter: "(description={0}*)", filterArguments: ["7*"], attributes: ["1.1"] });
  expect(await found.toArray()).toEqual([7, 1007, 2007].map((i) => ({ dn: `cn=${i},o=t`, attributes: [] })));
  expect(found.complete).toBe(false);
  expect(await client.search("o=t", { scope: "base" }).toArray()).toEqual([]);
  expect(await client.search("", { sizeLimit: 2500 }).toArray()).toHaveLength(2500);
  for await (const _ of client.search("")) break;
  await expect(client.search("", { filter: "(" }).toArray()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });

  expect(await client.batch([{ kind: { $case: "remove", value: { dn: "cn=0,o=t" } } }])).toEqual([
    { kind: { $case: "remove", value: { removed: true } } },
  ]);
  await client.putEntry(entry("o=other"));
  expect([await client.clearSubtree("cn=1,o=t"), await client.clearBackend("b"), await client.clear()]).toEqual([
    1, 2998, 1,
  ]);
});

test("maps", async () => {
  const { client } = await startWithClient();
  const map = client.map("quotas");
  const bytes = Buffer.from([1, 2]);
  expect(await map.put("o=t", "old")).toBeUndefined();
  expect(await map.put("o=t", "")).toBe("old");
  await map.putAll(new Map().set("ou=a,o=t", bytes).set("cn=x,ou=b,o=t", "x"));
  expect([await map.size(), await map.get("O=T"), await map.get("o=u")]).toEqual([3, "", undefined]);
  expect([await map.containsKey("ou=b,o=t"), await map.containsSubtree("ou=b,o=t")]).toEqual([false, true]);
  expect([await map.containsValue(bytes), await map.hasSubordinate("ou=a,o=t")]).toEqual([true, false]);
  expect(await map.getBaseDn("cn=y,ou=a,o=t")).toEqual(["ou=a,o=t", bytes]);
  expect(await all(map.listSubtree("", { limit: 1 }))).toEqual([["o=t", ""]]);
  expect(await all(map.listChildren("o=t"))).toEqual([["ou=a,o=t", bytes]]);
  expect(await all(map.listClosestSubordinates("o=t"))).toHaveLength(2);
  expect(await all(map.computeChildrenDns("o=t"))).toEqual(["ou=a,o=t", "ou=b,o=t"]);
  expect(await client.listMaps()).toMatchObject([{ name: "quotas", size: 3n }]);
  expect(await map.takeSubtree("ou=b,o=t")).toEqual([["cn=x,ou=b,o=t", "x"]]);
  expect([await map.removeSubtree("ou=a,o=t"), await map.remove("o=t"), await map.clear()]).toEqual([1, "", 0]);
});

test("administration", async () => {
  const { client, sidecar } = await startWithClient();
  const { admin } = client;
  await sidecar.fill(4);
  const { etag } = await admin.getConfig();
  expect((await admin.validateConfig({ levels: [] })).acceptable).toBe(false);
  const config = { levels: [{ name: "spare", type: LevelType.LEVEL_TYPE_SOFT }] };
  expect(await admin.applyConfig(config, { etag })).toMatchObject({ keptCount: 4n });
  await expect(admin.applyConfig(config, { etag })).rejects.toMatchObject({ code: status.ABORTED });
  expect(await admin.getStats()).toMatchObject({ entryCount: 4n, levels: [{ name: "spare" }] });
  expect(await admin.getMonitorEntries()).toHaveLength(2);
  expect(await all(admin.dump())).toContain("cn=3,o=t:3:b");
  expect((await admin.handleLowMemory()).removedCount).toBe(2n);
  expect([await admin.initializeBackend("b", "1"), await admin.finalizeBackend("b")]).toEqual([2, 0]);
});

test("input that would change its meaning on the wire is refused, and fails no other call", async () => {
  const { client } = await startWithClient();
  await client.putEntry(entry("cn=undefined,o=t"));
  const outcomes = await Promise.allSettled([
    client.getEntry("cn=\ud800,o=t"),
    client.getEntry(undefined),
    client.getEntry("no dn"),
    client.getEntry({ backendId: "b", entryId: 2 ** 60 }),
    client.getEntry("o=t", { attributes: "cn" }),
    client.getEntry("o=t", { timeoutMs: Number.NaN }),
    client.putEntry({ dn: "o=t", attributes: [{ name: "cn", values: "text" }] }),
    client.putEntry({ dn: "o=t", attributes: [{ name: "cn", values: [7] }] }),
    client.putEntry({ dn: "o=t", attributes: [{ name: "cn", binaryValues: ["text"] }] }),
    client.putEntry(entry("o=t"), { ttlMs: Infinity }),
    client.clearSubtree(undefined),
    client.putEntry(entry("o=t", { description: "x".repeat(33 * 2 ** 20) })),
    client.getEntry("cn=undefined,o=t"),
  ]);
  expect(outcomes.map(({ reason, value }) => reason?.code ?? description(value))).toEqual([
    ...range(11).map(() => status.INVALID_ARGUMENT),
    status.RESOURCE_EXHAUSTED,
    "x",
  ]);
  expect(outcomes[2].reason.message).toMatch(/^INVALID_ARGUMENT: dn: /);
});

test("the package's client loads no server code, and close() lets the process end", async () => {
  const { address } = await startSidecar();
  const hooks = tempFile(
    "hooks.mjs",
    `import { writeSync } from "node:fs";
     export const load = (url, context, next) => (writeSync(2, url + "\\n"), next(url, context));`,
  );
  const script = `
    (await import("node:module")).register(${JSON.stringify(pathToFileURL(hooks))});
    const [{ connect }, main] = [await import("ditcache/client"), await import("ditcache")];
    const client = connect("${address}");
    await client.getEntry("o=t");
    const put = client.putEntry({ dn: "o=t" });
    client.close();
    console.log((await put).level, main.connect === connect);`;
  const run = launch(process.execPath, ["--input-type=module", "-e", script]);
  expect([await run.exited, run.stdout]).toEqual([0, "default true\n"]);
  expect(run.stderr).toContain("/dist/client/client.js");
  expect(run.stderr).not.toMatch(/dist\/(grpc|cache|cli|config|telemetry)\/|classic-level|opentelemetry|pino/);
});

test("the manual's example prints what its comments say", async () => {
  const { address } = await startSidecar();
  const [, example] = /```ts\n(.*?)```/s.exec(readFileSync("docs/calling.md", "utf8"));
  const run = launch(process.execPath, ["--input-type=module", "-e", example.replace("localhost:50051", address)]);
  const said = [...example.matchAll(/console\.log.*\/\/ (.*\n)/g)].map(([, line]) => line);
  expect([await run.exited, run.stdout, said.length]).toEqual([0, said.join(""), 3]);
});
