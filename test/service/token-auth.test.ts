import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { permissionForRpc } from "../../src/service/permissions.js";
import { TokenAuth } from "../../src/service/token-auth.js";
import { tempFile } from "../support/sidecar.js";

function setUp() {
  const tokenFile = tempFile("token", "right");
  const state = { nowMs: 0, poll: () => {}, warnings: [] };
  const clock = { now: () => state.nowMs, after: (_, task) => (state.poll = task) };
  const log = { info() {}, warn: (fields) => state.warnings.push(fields) };
  const auth = new TokenAuth({ tokenFile }, { clock, log });
  const admit = (token) => auth.admit({ token, method: "M", peer: () => "P" }, "data");
  function rewrite(tokens) {
    writeFileSync(tokenFile, tokens);
    state.poll();
  }
  return { auth, state, admit, rewrite };
}

test("an RPC that nobody has classified needs the admin token", () => {
  for (const path of ["/ditcache.v1.EntryCache/GetSomethingNew", "/ditcache.v1.NewService/Get"])
    expect(permissionForRpc(path)).toBe("admin");
});

test("every refusal is counted, and each reason is logged once a minute", () => {
  const { auth, state, admit } = setUp();
  for (const token of ["wrong", "wrong", undefined, "right", "wrong"]) admit(token);
  state.nowMs += 60_000;
  admit("wrong");
  expect(auth.refusals).toEqual({ missing: 1, unknown: 4, denied: 0, revoked: 0 });
  expect(state.warnings).toEqual([
    { reason: "unknown", method: "M", peer: "P", total: 1 },
    { reason: "missing", method: "M", peer: "P", total: 1 },
    { reason: "unknown", method: "M", peer: "P", total: 4 },
  ]);
});

test("a revocation reaches only open calls, once, and is final", () => {
  const { auth, admit, rewrite } = setUp();
  const [open, closed, watchedLate] = [admit("right"), admit("right"), admit("right")];
  const heard = [];
  open.whenRevoked(({ code }) => heard.push(`open ${code}`));
  closed.whenRevoked(() => heard.push("closed"));
  closed.close();
  rewrite("other");
  watchedLate.whenRevoked(({ code }) => heard.push(`late ${code}`));
  rewrite("right");
  expect(heard).toEqual(["open unauthenticated", "late unauthenticated"]);
  expect(open.check("read")?.code).toBe("unauthenticated");
  open.close();
  expect([auth.refusals.revoked, auth.watchedGrants.size]).toEqual([2, 0]);
});
