import { pino } from "pino";
import { expect, test } from "vitest";
import { BatchRequest, PipelineRequest, PipelineResponse } from "../../../../src/gen/ditcache/v1/entry_cache.js";
import { standardSchema } from "../../../../src/ldap/schema/schema.js";
import { SliceScheduler } from "../../../../src/runtime/async/slice-scheduler.js";
import { systemClock } from "../../../../src/runtime/clock.js";
import { UNMETERED } from "../../../../src/runtime/memory/meter.js";
import { Refusal } from "../../../../src/runtime/refusal.js";
import { Writes } from "../../../../src/service/entries/writes.js";
import { TokenAuth } from "../../../../src/service/token-auth.js";
import { BatchRunner } from "../../../../src/transports/grpc/batch/batch-runner.js";
import { Fields } from "../../../../src/transports/grpc/services/fields.js";
import { openCache, putOf } from "../../../support/cache.js";
import { range, tempFile } from "../../../support/sidecar.js";

test.each([
  ["writer", ["o=a", "o=b", "o=c"]],
  ["reader", []],
])("a batch of the %s's that is cancelled after its first operation removes %j", async (token, expected) => {
  const log = pino({ level: "silent" });
  const files = { tokenFile: tempFile("data", "writer"), readTokenFile: tempFile("read", "reader") };
  const grant = new TokenAuth(files, { clock: systemClock, log }).admit({ token, method: "", peer: () => "" }, "read");
  const removed = [];
  const writes = { remove: ({ text }) => removed.push(text) > 0, room() {}, changeCount: 0 };
  const runner = new BatchRunner({
    service: {
      writes: { batch: () => writes },
      reads: { hintsFor: () => [] },
      identity: {},
      admission: { maxResponseBytes: 1000 },
    },
    fields: new Fields(standardSchema),
    scheduler: new SliceScheduler(() => () => true),
    log,
  });
  const operations = ["o=a", "o=b", "o=c"].map((dn) => ({ kind: { $case: "remove", value: { dn } } }));
  const request = Buffer.from(BatchRequest.encode({ operations, maxResponseBytes: 0 }).finish());

  const caller = new AbortController();
  const answer = runner.runBatch(request, { grant, meter: UNMETERED, signal: caller.signal });
  expect(removed).toEqual(expected.slice(0, 1));
  caller.abort(new Error("gone"));
  await expect(answer).rejects.toThrow("gone");
  expect(removed).toEqual(expected);
});

/** Runs a pipeline message whose changes cannot be recorded. In a fleet, each of them first waits for Redis. */
async function runUnrecorded(kinds: object[], { isInFleet = false, ...request }) {
  const { cache, log, scheduler } = await openCache();
  cache.put(putOf("o=held", "x".repeat(1000)));
  cache.durabilityChecks.push({ settled: () => Promise.reject(new Refusal("unavailable", "x".repeat(100))) });
  const shared = isInFleet ? { publisher: { publish: async () => {}, room() {} }, entries: { room() {} } } : undefined;
  const service = {
    writes: new Writes({ cache, shared }),
    reads: { hintsFor: () => [0], getAsSpelled: () => cache.get(putOf("o=held").key), contains: () => true },
    identity: {},
    admission: { maxResponseBytes: 10_000 },
  };
  const runner = new BatchRunner({ service, fields: new Fields(standardSchema), scheduler, log });
  const operations = kinds.map((kind) => ({ kind }));
  const message = { operations, tag: 0, maxResponseBytes: 0, deferMisses: false, track: false, ...request };
  const call = { meter: UNMETERED, signal: new AbortController().signal };
  const { response, deferred } = await runner.runPipelined(Buffer.from(PipelineRequest.encode(message).finish()), call);
  return (await Promise.all([response, deferred])).filter((bytes) => bytes !== undefined);
}

const outcomesOf = (response: Buffer) =>
  PipelineResponse.decode(response).results.map(({ kind }) => kind?.value.code ?? kind?.$case);
const REMOVE = { $case: "remove", value: { dn: "o=a" } };
const CONTAINS = { $case: "contains", value: { dn: "o=a" } };
const GET = { $case: "get", value: { key: { $case: "dn", value: "o=held" }, attributes: [], cacheOnly: false } };

test.each([
  [false, [["contains", 14, "get", 14]]],
  [
    true,
    [
      ["contains", undefined, "get", undefined],
      [14, 14],
    ],
  ],
])("changes that Redis took but the disk did not fail alone, with defer_misses %s", async (deferMisses, expected) => {
  const responses = await runUnrecorded([CONTAINS, REMOVE, GET, REMOVE], { isInFleet: true, deferMisses });
  expect(responses.map(outcomesOf)).toEqual(expected);
});

test("failures that are longer than the results they replace still leave the response within its limit", async () => {
  const [response] = await runUnrecorded([GET, ...range(5).map(() => REMOVE)], { maxResponseBytes: 1200 });
  expect(outcomesOf(response)).toEqual([8, 14, 14, 14, 14, 14]);
  expect(response.length).toBeLessThanOrEqual(1200);
});
