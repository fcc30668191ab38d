import { expect, test } from "vitest";
import { dnOf } from "../../support/cache.js";
import { ModelDirectory, openUpstream } from "../../support/directory.js";
import { modelDomain } from "../../support/model-domain.js";

const ANN = "CN=Ann,O=t";
const options = { attributes: ["*"], indexes: [] };

test("the root DSE tells Active Directory from other servers, which take no extended DN", async () => {
  expect((await openUpstream(modelDomain())).upstream.profile.kind).toBe("active_directory");
  const { upstream, reads } = await openUpstream(new ModelDirectory());
  expect(upstream.profile.kind).toBe("other");
  expect(() => reads.get({ name: { extended: "<SID=S-1-5-11>" }, attributes: [] })).toThrow(
    /only if .* Active Directory/,
  );
});

test.each([
  [true, ["memberof", "sn", "objectGUID", "directReports"]],
  [false, ["memberof"]],
])("if reading the schema is %s, the cached entries have %j", async (mayReadSchema, had) => {
  const { attributes } = (await openUpstream(modelDomain({ mayReadSchema }), options)).upstream;
  const others = ["tokenGroups", "canonicalName", "logonCount", "nTSecurityDescriptor", "member;range=0-9", "surname"];
  expect(["memberof", "sn", "objectGUID", "directReports", ...others].filter((name) => attributes.has(name))).toEqual(
    had,
  );
});

test.each([
  ["logonCount", 0],
  ["description", 1],
])("an unreported change of %s counts as %i missed changes", async (name, count) => {
  const directory = modelDomain();
  directory.set(ANN, { [name]: "1" });
  const { upstream, read, clock } = await openUpstream(directory, options);
  await read(ANN, name);
  directory.set(ANN, { [name]: "2" });
  clock.advance(1);
  await upstream.reader.fetch(dnOf(ANN));
  expect(await read(ANN, name)).toBe("2");
  clock.advance(3000);
  expect(upstream.missed.count).toBe(count);
});

test("a search on an unreplicated attribute is repeated after ttl, and its new matches are no missed change", async () => {
  const directory = modelDomain();
  directory.set(ANN, { logonCount: "1" });
  directory.set("CN=Bob,O=t", { logonCount: "0" });
  const { upstream, search, clock } = await openUpstream(directory, options);
  const before = await search("(logonCount>=1)");
  directory.set("CN=Bob,O=t", { logonCount: "1" });
  clock.advance(61_000);
  expect(await search("(logonCount>=1)")).not.toEqual(before);
  clock.advance(3000);
  expect(upstream.missed.count).toBe(0);
});

test.each([
  ["(manager:1.2.840.113556.1.4.1941:=CN=Bob,O=t)", 1],
  ["(manager=CN=Bob,O=t)", 1],
  ["(canonicalName=*)", 1],
  ["(sn=*)", 0],
])("after a change outside its scope, %s costs %i requests", async (filter, cost) => {
  const directory = modelDomain();
  directory.set(ANN, { sn: "Lee" });
  directory.find = () => [...directory.entries.values()];
  const { search, changed } = await openUpstream(directory, options);
  await search(filter, { base: ANN, scope: "base" });
  await changed("CN=Bob,O=t");
  const before = directory.requests;
  await search(filter, { base: ANN, scope: "base" });
  expect(directory.requests - before).toBe(cost);
});

test("a search whose base is spelled without its accent finds a new entry", async () => {
  const directory = modelDomain();
  directory.set("OU=Équipe,O=t", { ou: "Équipe" });
  const { search, changed } = await openUpstream(directory, options);
  const before = await search("(&)", { base: "OU=Equipe,O=t" });
  directory.set("CN=Ann,OU=Équipe,O=t", { cn: "Ann" });
  await changed("CN=Ann,OU=Équipe,O=t");
  expect(await search("(&)", { base: "OU=Equipe,O=t" })).not.toEqual(before);
});

test("a mirror does not prove absence beside an entry with an accent", async () => {
  const directory = modelDomain();
  for (const dn of ["O=t", "OU=a,O=t", "OU=b,O=t", "CN=René,OU=a,O=t"]) directory.set(dn);
  const { mirror } = (await openUpstream(directory, { ...options, mode: "mirror" })).upstream;
  expect(["a", "b"].map((ou) => mirror.provesAbsent(dnOf(`CN=Rene,OU=${ou},O=t`)))).toEqual([false, true]);
});
