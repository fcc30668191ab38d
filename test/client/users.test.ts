import { promisify } from "node:util";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { DitcacheError, LoginRefusedError, status } from "../../src/client/index.js";
import { clientAt, startRelay, startWithClient } from "../support/client.js";
import { groupDn, PEOPLE, personDn } from "../support/people.js";
import { api, eventually, range, tempFile } from "../support/sidecar.js";

const start = (config?: object) => startWithClient({ args: ["--load", tempFile("people.ldif", PEOPLE)], config });
const check = { attributes: ["1.1"], amongGroups: [groupDn("editors")] };

test("getUser finds a user by name or DN, and never reads a name as a DN", async () => {
  const { client } = await start();
  const ada = {
    entry: { dn: personDn("ada"), attributes: [] },
    groups: [{ dn: groupDn("editors"), name: "editors", direct: false, via: groupDn("staff") }],
    ...{ disabled: false, isMember: true, stale: false },
  };
  const names = ["ada", { dn: personDn("ADA") }, personDn("ada"), "bob", "eve"];
  expect(await Promise.all(names.map((name) => client.getUser(name, check)))).toMatchObject([
    ...[ada, ada, undefined],
    ...[false, true].map((disabled) => ({ disabled, isMember: false, groups: [] })),
  ]);
  expect(await client.lookUpUser("nobody")).toEqual({ user: undefined, stale: false, complete: false });
});

test("arguments of the wrong type are refused, not sent as text", async () => {
  const { client } = await start();
  for (const call of [
    () => client.getUser(undefined),
    () => client.getUser({}),
    () => client.getUser("ada", { amongGroups: groupDn("editors") }),
    () => client.authenticate("ada", undefined),
    () => client.authenticate("ada", "\ud800"),
  ])
    await expect(call()).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
      details: expect.stringMatching(/^request: /),
    });
});

test("a refused sidecar token is not a refused login", async () => {
  const { client } = await start({ auth: { read_token_file: tempFile("token", "reading") } });
  const error = await client.authenticate("ada", "ada-secret").catch((thrown) => thrown);
  expect(error).toBeInstanceOf(DitcacheError);
  expect(error).not.toBeInstanceOf(LoginRefusedError);
  expect(error.code).toBe(status.UNAUTHENTICATED);
});

test("a check is sent again if the connection breaks", async () => {
  const { sidecar } = await start();
  const relay = await startRelay(sidecar.address);
  const client = clientAt(relay.address);
  await client.getUser("bob");
  let swallowed = "";
  relay.isMute = true;
  relay.onAnswer = (bytes) => {
    swallowed += bytes;
  };
  const answer = client.getUser("ada", check);
  await eventually(() => expect(swallowed).toContain(personDn("ada")));
  relay.cut();
  expect((await answer).isMember).toBe(true);
});

test("users that do not fit in one response are asked for again", async () => {
  const { client } = await start();
  const attributes = Object.entries({ objectClass: "person", uid: "big", description: "x".repeat(2 ** 22) });
  await client.putEntry({
    dn: "uid=big,o=t",
    attributes: attributes.map(([name, value]) => ({ name, values: [value] })),
  });
  const users = await Promise.all(range(10).map(() => client.getUser("big")));
  expect(users.map(({ entry }) => entry.dn)).toEqual(range(10).map(() => "uid=big,o=t"));
});

test("a user past a limit is not asked for again, though the response holds another user", async () => {
  const failure = { code: status.RESOURCE_EXHAUSTED, message: "groups are nested deeper than the limit of 100" };
  const asked = [];
  const server = new Server();
  onTestFinished(() => server.forceShutdown());
  server.addService(api.EntryCache.service, {
    Pipeline: (stream) =>
      stream.on("data", ({ operations, tag }) => {
        const names = operations.map(({ getUser }) => getUser.name);
        asked.push(...names);
        stream.write({
          tag,
          results: names.map((name) => (name === "deep" ? { failure } : { getUser: { user: {} } })),
        });
      }),
  });
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", ServerCredentials.createInsecure());
  const client = clientAt(`127.0.0.1:${port}`);
  expect(await Promise.allSettled([client.getUser("deep"), client.getUser("ada")])).toMatchObject([
    { reason: { code: failure.code, details: failure.message } },
    { status: "fulfilled" },
  ]);
  expect(asked).toEqual(["deep", "ada"]);
});
