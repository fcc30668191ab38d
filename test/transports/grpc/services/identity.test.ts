import { Metadata } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { groupDn, PEOPLE, personDn } from "../../../support/people.js";
import { api, clientOf, entry, range, startSidecar, status, tempFile } from "../../../support/sidecar.js";

async function start(config?: object) {
  const sidecar = await startSidecar({ args: ["--load", tempFile("people.ldif", PEOPLE)], config });
  return { sidecar, identity: clientOf(api.Identity, sidecar.address) };
}

const groups = (count: number) => range(count).map((i) => groupDn(`${i}`));

const BAD_IN_BOTH_CALLS = [
  [{ name: "a".repeat(1025) }, /^name: is longer than the limit of 1024 characters$/],
  [{ name: "ada", amongGroups: [groupDn("team"), "team"] }, /^among_groups\[1\]: expected '='/],
  [{ name: "ada", amongGroups: groups(1001) }, /^among_groups: the limit is 1000 DNs$/],
  [{ name: "ada", attributes: range(10_001).map((i) => `a${i}`) }, /^attributes: .*10,?000/],
];

test("bad input to GetUser names the field and the cause, alone or in a batch", async () => {
  const { sidecar, identity } = await start();
  for (const [request, cause] of [
    ...BAD_IN_BOTH_CALLS,
    [{}, /^key: set either name or dn$/],
    [{ dn: "ada" }, /^dn: expected '='/],
  ]) {
    const [code, message] = [status.INVALID_ARGUMENT, expect.stringMatching(cause)];
    await expect(identity.GetUser(request)).rejects.toMatchObject({ code, details: message });
    const { results } = await sidecar.cache.Batch({ operations: [{ getUser: request }, { getUser: { name: "ada" } }] });
    expect(results).toMatchObject([{ failure: { code, message } }, { getUser: { user: { disabled: false } } }]);
  }
});

test("bad input to Authenticate names the field and the cause, and never the password", async () => {
  const { identity } = await start();
  for (const [request, cause] of [
    ...BAD_IN_BOTH_CALLS,
    [{ name: "ada", password: "p".repeat(16_385) }, /^password: is longer than the limit of 16384 characters$/],
  ])
    await expect(identity.Authenticate({ password: "p", ...request })).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
      details: expect.stringMatching(cause),
    });
});

test("input at the limits is accepted", async () => {
  const { identity } = await start();
  expect((await identity.GetUser({ name: "a".repeat(1024) })).user).toBeNull();
  const amongGroups = [...groups(999), groupDn("staff")];
  expect((await identity.GetUser({ name: "ada", amongGroups })).user.isMember).toBe(true);
  await expect(identity.Authenticate({ name: "ada", password: "p".repeat(16_384) })).rejects.toMatchObject({
    code: status.FAILED_PRECONDITION,
  });
});

test("a read token can check a membership, but cannot forge one", async () => {
  const { sidecar, identity } = await start({ auth: { read_token_file: tempFile("token", "reading") } });
  const metadata = new Metadata();
  metadata.set("authorization", "Bearer reading");
  const getUser = { name: "bob", amongGroups: [groupDn("team")] };
  const put = { entry: entry(groupDn("team"), { objectClass: "groupOfNames", member: personDn("bob") }) };
  expect((await sidecar.cache.Batch({ operations: [{ put }, { getUser }] }, metadata)).results).toMatchObject([
    { failure: { code: status.PERMISSION_DENIED } },
    { getUser: { user: { isMember: false } } },
  ]);
  expect((await identity.GetUser({ ...getUser, name: "ada" }, metadata)).user.isMember).toBe(true);
  await expect(identity.GetUser(getUser)).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
});
