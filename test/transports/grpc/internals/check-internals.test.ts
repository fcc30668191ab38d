import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { checkInternals, missingIn, withSample } from "../../../../src/transports/grpc/internals/check-internals.js";
import { ANY_PORTS, runToEnd, tempFile } from "../../../support/sidecar.js";

const require = createRequire(import.meta.url);

test("package.json names exactly the grpc-js that is installed, and that has all the private state", async () => {
  const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  expect(dependencies["@grpc/grpc-js"]).toBe(require("@grpc/grpc-js/package.json").version);
  await expect(checkInternals()).resolves.toBeUndefined();
});

test.each([
  ["server", "http2Servers"],
  ...["stream", "readQueue", "cancelled", "incomingEncoding", "decompressMessage", "decoder"].map((name) => [
    "call",
    name,
  ]),
  ["requests", "_readableState"],
])("the check notices that a %s lacks %s", async (owner, name) => {
  const without = (sample) => ({ ...sample, [owner]: Object.create(sample[owner], { [name]: { value: undefined } }) });
  expect(await withSample((sample) => missingIn(without(sample)))).toEqual([name]);
});

test("the sidecar does not start on a grpc-js whose private state has moved", async () => {
  const decoder = JSON.stringify(require.resolve("@grpc/grpc-js/build/src/stream-decoder.js"));
  const patch = tempFile("patch.cjs", `require(${decoder}).StreamDecoder = class { write() { return []; } };`);
  const { code, stderr } = await runToEnd(["serve", ...ANY_PORTS], { NODE_OPTIONS: `--require ${patch}` });
  expect(stderr).toContain("@grpc/grpc-js lacks private state that ditcache needs (decoder)");
  expect(code).toBe(1);
});
