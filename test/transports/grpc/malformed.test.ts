import { fromBinary, ScalarType, toJson } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { expect, test } from "vitest";
import { anyBytes } from "../../support/damage.js";
import {
  canonical,
  faultyMessages,
  field,
  hex,
  methods,
  NOT_UTF8,
  OBJECT_WORDS,
  soundMessages,
} from "../../support/protobuf.js";
import { scaled } from "../../support/seed.js";
import { entry, startSidecar, status, tempDir } from "../../support/sidecar.js";

const asIs = (bytes) => bytes;
/** What differs between two sidecars in one state. An entry is charged for the bytes that it came in, and hashes are seeded. */
const VARYING = /^(fillToken|lockToken|sizeBytes|memoryBytes|freedBytes|lines|keys)$/;
const without = (pattern, json) =>
  JSON.parse(JSON.stringify(json, (key, value) => (pattern.test(key) ? undefined : value)));

/** Whether a result is deferred, and when an invalidation is sent, both depend on timing. */
function asOneResponse(responses) {
  const [first, deferred] = responses.filter(({ invalidation }) => invalidation === undefined);
  if (deferred === undefined) return first ? [first] : [];
  const results = first.results.map((result) => (Object.keys(result).length > 0 ? result : deferred.results.shift()));
  return [{ ...first, results }];
}

/** Sends one message to any kind of method. protobuf-es reads the responses, and would refuse bad ones. */
async function send(sidecar, { parent, name, output }, request: Buffer) {
  const call = sidecar.cache.raw.makeBidiStreamRequest(`/${parent.typeName}/${name}`, asIs, asIs).end(request);
  const ended = new Promise((resolve) => call.on("error", () => {}).on("status", resolve));
  const received = [];
  call.on("data", (bytes) => {
    received.push(bytes);
    if (name === "Watch") call.cancel();
  });
  const { code, details } = await ended;
  await new Promise(setImmediate);
  const all = received.map((bytes) => toJson(output, fromBinary(output, bytes)));
  const responses = name === "Pipeline" ? asOneResponse(all) : all;
  if (responses[0]?.lockToken) await sidecar.cache.UnlockEntry(responses[0]);
  return { code, details, responses: without(name === "GetMonitorEntries" ? /values/ : VARYING, responses) };
}

const methodNamed = (name) => methods.find((method) => method.name === name);
const isRefused = ({ failure }) => failure?.code === status.INVALID_ARGUMENT;

/** The batch with an empty operation, which is refused too, in place of each refused one. */
function withoutRefused(batch: Buffer, results) {
  const parts = [];
  for (let reader = new BinaryReader(batch), i = 0; reader.pos < reader.len; ) {
    const start = reader.pos;
    const [number, wireType] = reader.tag();
    reader.skip(wireType);
    parts.push(number === 1 && isRefused(results[i++]) ? field(1) : batch.subarray(start, reader.pos));
  }
  return Buffer.concat(parts);
}

test("every method refuses an odd request, or acts as a twin sidecar does on its usual encoding", async () => {
  const [sidecar, twin] = await Promise.all([startSidecar(), startSidecar()]);
  for (const method of methods) {
    for (const { admin, put, map } of [sidecar, twin]) {
      await admin.ApplyConfig({ config: { levels: [{ name: "default" }] } });
      await put("cn=a,o=t", { cn: "a" }, { ref: { backendId: "b", entryId: 1 } });
      await map.Put({ map: "b", dn: "cn=a,o=t", value: { text: "a" } });
    }
    const { input, name } = method;
    const requests = fc.oneof(soundMessages(input), { arbitrary: faultyMessages(input), weight: 3 }, anyBytes);
    for (const request of fc.sample(requests, {
      numRuns: scaled(/Batch|Pipeline/.test(name) ? 150 : 25),
      unbiased: true,
    })) {
      const label = `${name} of ${request.toString("hex")}`;
      const answer = await send(sidecar, method, request);
      if (answer.code === status.INVALID_ARGUMENT) continue;
      const results = answer.responses[0]?.results;
      const expected = await send(twin, method, canonical(input, results ? withoutRefused(request, results) : request));
      expect(without(/^message$/, answer), label).toEqual(without(/^message$/, expected));
      expect([answer.code, ...(results ?? []).map(({ failure }) => failure?.code)], label).not.toContain(
        status.INTERNAL,
      );
    }
  }
  const dnsIn = async ({ search }) => (await search({})).map(({ dn }) => dn);
  expect(await dnsIn(sidecar)).toEqual(await dnsIn(twin));
  expect(sidecar.stderr).not.toContain("unexpectedly");
});

const GOOD_TEXTS = { dn: "o=t", base_dn: "o=t", backend_id: "b", name: "cn", attributes: "cn", values: "v" };

/** A good message, in which only the text at `path` is `text`. */
function messageWith(type, path, text) {
  const chosen = type.members.map((each) => each.fields?.find((one) => one === path[0]) ?? each.fields?.[0] ?? each);
  const parts = chosen.map((each) => {
    const { number, name, message, scalar } = each;
    if (message) return field(number, messageWith(message, each === path[0] ? path.slice(1) : [], text));
    if (each === path[0]) return field(number, text);
    if (scalar === ScalarType.STRING)
      return name in GOOD_TEXTS || name === "text" ? field(number, GOOD_TEXTS[name] ?? "") : hex("");
    return { entry_id: field(number, 1), seconds: field(number, 60), type: field(number, 1) }[name] ?? hex("");
  });
  return Buffer.concat(parts);
}

const textPathsOf = (type) =>
  type.fields.flatMap((each) => {
    if (each.message) return textPathsOf(each.message).map((path) => [each, ...path]);
    return each.scalar === ScalarType.STRING ? [[each]] : [];
  });

test("text that is not UTF-8 is refused in every field of every method", async () => {
  const sidecar = await startSidecar();
  const accepted = new Set();
  for (const method of methods) {
    for (const path of textPathsOf(method.input)) {
      const label = `${method.name} ${path.map(({ name }) => name).join(".")}`;
      const isGood = async (text) => {
        const { code, responses } = await send(sidecar, method, messageWith(method.input, path, text));
        return code !== status.INVALID_ARGUMENT && !responses[0]?.reasons && !responses[0]?.results?.some(isRefused);
      };
      const good = GOOD_TEXTS[path.at(-1).name] ?? (/_filters$/.test(label) ? "cn=a" : "");
      expect(await isGood(good), label).toBe(true);
      for (const bad of NOT_UTF8) if (await isGood(Buffer.concat([Buffer.from(good), bad]))) accepted.add(label);
    }
  }
  // These are only compared with ones that the sidecar gave out, and match none.
  expect([...accepted]).toEqual(["UnlockEntry lock_token", "ApplyConfig etag"]);
});

test("a malformed operation fails alone, with its cause, and stores nothing", async () => {
  const sidecar = await startSidecar();
  const halves = field(3, field(1, field(1, "o=t")), field(1, field(2, field(1, "cn"))));
  const request = Buffer.concat([field(1, halves), field(1, field(2, field(1, "")))]);
  for (const name of ["Batch", "Pipeline"]) {
    expect((await send(sidecar, methodNamed(name), request)).responses[0].results).toEqual([
      {
        failure: { code: status.INVALID_ARGUMENT, message: expect.stringMatching(/protobuf.*: entry is given twice$/) },
      },
      { contains: {} },
    ]);
  }
});

test("names that JavaScript or a careless encoding would confuse stay apart, also across a restart", async () => {
  const options = {
    levels: [{ name: "constructor", type: "disk", persistent: true }],
    args: ["--data-dir", tempDir()],
  };
  const names = [
    ...OBJECT_WORDS,
    "a",
    "A",
    "a ",
    "a\0",
    "\0",
    "\ufeffa",
    "\ufffd",
    "?",
    "é",
    "e\u0301",
    "\u0161",
    "😀",
    "1:a",
    "../a",
  ];
  const dnOf = (i) => `labeledURI=${i},o=t`;
  const first = await startSidecar(options);
  for (const [i, name] of names.entries()) {
    await first.admin.InitializeBackend({ backendId: name, generation: name });
    await first.put(dnOf(i), { description: name }, { ref: { backendId: name, entryId: 1 } });
    await first.map.Put({ map: name, dn: "o=t", value: { text: name } });
  }
  for (const name of names) expect((await first.map.Get({ map: name, dn: "o=t" })).value.text).toBe(name);
  expect((await first.map.ListMaps()).maps.map(({ name }) => name).sort()).toEqual(names.toSorted());
  await first.stop();

  const { admin, cache } = await startSidecar(options);
  for (const [i, name] of names.entries()) {
    expect((await admin.InitializeBackend({ backendId: name, generation: name })).removedCount).toBe(0);
    const { cached } = await cache.GetEntry({ ref: { backendId: name, entryId: 1 } });
    expect([cached.entry.dn, cached.ref.backendId, cached.level]).toEqual([dnOf(i), name, "constructor"]);
    expect((await cache.ClearBackend({ backendId: name })).removedCount).toBe(1);
  }
});

test("JavaScript's own words are ordinary attributes, classes and DN types, but for __proto__, which is no name", async () => {
  const { cache, put, search } = await startSidecar({ config: { matching_rules: { constructor: "caseExactMatch" } } });
  const words = OBJECT_WORDS.filter((word) => word !== "__proto__");
  for (const word of words) await put(`${word}=A,o=t`, { [word]: "A", objectClass: word, cn: "__proto__" });
  for (const word of words) {
    for (const filter of [`(${word}=A)`, `(objectClass=${word})`, `(${word}:dn:=A)`])
      expect(await search({ filter, attributes: [word] })).toMatchObject([entry(`${word}=A,o=t`, { [word]: "A" })]);
    expect((await cache.ContainsEntry({ dn: `${word}=a,o=t` })).present).toBe(word !== "constructor");
  }
  expect(await search({ filter: "(|(objectClass=__proto__)(cn;__proto__=*))" })).toEqual([]);
  for (const act of [
    () => put("__proto__=a"),
    () => put("o=t", { ["__proto__"]: "a" }),
    () => search({ filter: "(__proto__=a)" }),
    () => search({ filter: "(cn:constructor:=a)" }),
  ])
    await expect(act()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

test("a DN whose key is thirty times its size is held like any other", async () => {
  const { cache, map, put, read } = await startSidecar();
  const [dn, other] = ["a", "b"].map((last) => `cn=${"\ufdfa".repeat(2700)}${last},o=t`);
  await put(dn);
  await map.Put({ dn, value: { text: "x" } });
  expect([await read(dn), await read(other), (await map.Get({ dn: other })).value]).toEqual(["x", undefined, null]);
  expect((await cache.ClearSubtree({ baseDn: "o=t" })).removedCount).toBe(1);
});
