import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { api, startSidecar } from "../support/sidecar.js";

const run = async (command: string, ...args: string[]) => (await promisify(execFile)(command, args)).stdout;

test("reflection describes every service and message", async () => {
  const { address } = await startSidecar();
  const services = (await run("grpcurl", "-plaintext", address, "list")).trim().split("\n");
  expect(services).toEqual(expect.arrayContaining(["ditcache.v1.EntryCache", "grpc.health.v1.Health"]));
  const symbols = [...services, ...Object.keys(api).map((name) => `ditcache.v1.${name}`), "google.protobuf.Duration"];
  for (const symbol of new Set(symbols)) {
    expect(await run("grpcurl", "-plaintext", address, "describe", symbol)).toContain(`${symbol} is a`);
  }
});

test("grpcurl can send a Duration", async () => {
  const { address } = await startSidecar();
  const put = JSON.stringify({ entry: { dn: "o=t" }, ttl: "1.5s" });
  expect(await run("grpcurl", "-plaintext", "-d", put, address, "ditcache.v1.EntryCache/PutEntry")).toContain("STORED");
});
