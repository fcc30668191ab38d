import { once } from "node:events";
import { expect, test } from "vitest";
import { eventually, range, startSidecar, status } from "../../../support/sidecar.js";

const item = (dn: string, text = dn) => ({ dn, value: { text } });
const dnsOf = (pages) => pages.flatMap((page) => page.dns ?? page.items.map(({ dn }) => dn));

test("a value comes back in the form it was put, and maps do not mix", async () => {
  const { map } = await startSidecar();
  const dn = "o=t";
  expect(await map.Put({ map: "__proto__", dn, value: { text: "" } })).toEqual({ previous: null });
  expect(await map.Put({ map: "__proto__", dn: "O=T", value: { data: Buffer.from("é") } })).toEqual({
    previous: { text: "" },
  });
  expect(await map.Get({ map: "__proto__", dn })).toEqual({ value: { data: Buffer.from("é") } });
  expect(await map.ContainsValue({ map: "__proto__", value: { data: Buffer.from("é") } })).toEqual({ present: true });
  expect(await map.ContainsValue({ map: "__proto__", value: { text: "é" } })).toEqual({ present: false });
  expect([await map.Get({ dn }), await map.Size()]).toEqual([{ value: null }, { size: 0, isEmpty: true }]);
  expect((await map.ListMaps()).maps).toMatchObject([{ name: "__proto__", size: 1 }]);
  expect(await map.ClearMap({ map: "__proto__" })).toEqual({ removedCount: 1 });
  expect(await map.ListMaps()).toEqual({ maps: [] });
});

test("the tree questions see through ancestors that were never stored", async () => {
  const { map } = await startSidecar();
  const [top, child, deep, deeper] = ["o=t", "cn=a,o=t", "cn=b,OU=Gap,o=t", "cn=c,cn=b,ou=gap,o=t"];
  await map.PutAll({ items: [deeper, child, deep, top].map((dn) => item(dn)) });
  expect(dnsOf(await map.ListSubtree({ dn: "" }))).toEqual([top, deep, deeper, child]);
  expect(dnsOf(await map.ListSubtree({ dn: "", limit: 2 }))).toEqual([top, deep]);
  expect(dnsOf(await map.ListChildren({ dn: top }))).toEqual([child]);
  expect(dnsOf(await map.ListClosestSubordinates({ dn: top }))).toEqual([deep, child]);
  expect(dnsOf(await map.ComputeChildrenDns({ dn: top }))).toEqual(["OU=Gap,o=t", child]);
  expect(await map.GetBaseDn({ dn: "cn=x,ou=gap,o=t" })).toEqual({ base: item(top) });
  const gap = { dn: "ou=gap,o=t" };
  const answers = [await map.ContainsKey(gap), await map.ContainsSubtree(gap), await map.HasSubordinate(gap)];
  expect(answers.map(({ present }) => present)).toEqual([false, true, true]);
  expect(await map.RemoveSubtree({ ...gap, returnRemoved: true })).toEqual([
    { removedCount: 2, items: [item(deep), item(deeper)] },
  ]);
  expect(await map.RemoveSubtree(gap)).toEqual([{ removedCount: 0, items: [] }]);
  expect(await map.Remove({ dn: top })).toEqual({ previous: { text: top } });
});

test("a listing larger than a message comes in pages, and a large item alone", async () => {
  const { map } = await startSidecar();
  const items = range(3000).map((i) => item(`cn=${i},o=t`, "x".repeat(i === 1500 ? 3_000_000 : 2000)));
  await map.PutAll({ items });
  const pages = await map.ListSubtree({ dn: "o=t" });
  expect(dnsOf(pages)).toEqual(items.map(({ dn }) => dn));
  expect(pages.find((page) => page.items[0].dn === "cn=1500,o=t").items).toHaveLength(1);
});

test("a cancelled RemoveSubtree still frees everything", async () => {
  const { map } = await startSidecar({ config: { cache: { max_map_size: "32MB" } } });
  const items = range(3000).map((i) => item(`cn=${i},o=t`, "x".repeat(10_000)));
  await map.PutAll({ items });
  const stream = map.raw.RemoveSubtree({ dn: "o=t", returnRemoved: true }).on("error", () => {});
  await once(stream, "readable");
  expect(await map.Size()).toMatchObject({ size: 0 });
  stream.cancel();
  await eventually(() => map.PutAll({ items }));
});

test("bad input and a full budget change nothing", async () => {
  const { map } = await startSidecar({ config: { cache: { max_map_size: "50kB" } } });
  for (const [method, request, code, details] of [
    ["PutAll", { items: [item("o=t"), item("bad")] }, status.INVALID_ARGUMENT, /^items\[1\].dn: /],
    ["PutAll", { items: [item("o=t"), { dn: "o=u", value: {} }] }, status.INVALID_ARGUMENT, /^items\[1\].value: /],
    ["Put", { map: "x".repeat(257), ...item("o=t") }, status.INVALID_ARGUMENT, /^map: .*256/],
    ["Put", item("o=t", "x".repeat(2 ** 24 + 1)), status.INVALID_ARGUMENT, /^value: .*16 MiB/],
    ["ListChildren", { dn: "bad" }, status.INVALID_ARGUMENT, /^dn: /],
    ["RemoveSubtree", {}, status.INVALID_ARGUMENT, /^dn: is required/],
    ["PutAll", { items: [item("o=t"), item("o=u", "x".repeat(60_000))] }, status.RESOURCE_EXHAUSTED, /max_map_size/],
  ]) {
    await expect(map[method](request)).rejects.toMatchObject({ code, details: expect.stringMatching(details) });
  }
  expect(await map.ListMaps()).toEqual({ maps: [] });
});

test("PutAll reads its items one by one, so millions of them do not fill the heap", async () => {
  const { map } = await startSidecar({ env: { NODE_OPTIONS: "--max-old-space-size=128" } });
  const same = (bytes: Buffer) => bytes;
  const refusalOf = (request: Buffer) =>
    new Promise((resolve) => map.raw.makeUnaryRequest("/ditcache.v1.DitMap/PutAll", same, same, request, resolve));
  expect((await refusalOf(Buffer.alloc(20e6, Buffer.of(0x12, 0)))).details).toMatch(/^items\[0\].value/);
  expect((await refusalOf(Buffer.of(0x12, 9, 0))).details).toMatch(/not a well-formed protobuf/);
  expect(await map.Size()).toEqual({ size: 0, isEmpty: true });
});
