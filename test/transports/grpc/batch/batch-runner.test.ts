import { pino } from "pino";
import { expect, test } from "vitest";
import { BatchRequest } from "../../../../src/gen/ditcache/v1/entry_cache.js";
import { standardSchema } from "../../../../src/ldap/schema/schema.js";
import { SliceScheduler } from "../../../../src/runtime/async/slice-scheduler.js";
import { systemClock } from "../../../../src/runtime/clock.js";
import { UNMETERED } from "../../../../src/runtime/memory/meter.js";
import { TokenAuth } from "../../../../src/service/token-auth.js";
import { BatchRunner } from "../../../../src/transports/grpc/batch/batch-runner.js";
import { Fields } from "../../../../src/transports/grpc/services/fields.js";
import { tempFile } from "../../../support/sidecar.js";

test.each([
  ["writer", ["o=a", "o=b", "o=c"]],
  ["reader", []],
])("a batch of the %s's that is cancelled after its first operation removes %j", async (token, expected) => {
  const log = pino({ level: "silent" });
  const files = { tokenFile: tempFile("data", "writer"), readTokenFile: tempFile("read", "reader") };
  const grant = new TokenAuth(files, { clock: systemClock, log }).admit({ token, method: "", peer: () => "" }, "read");
  const removed = [];
  const writes = { remove: ({ text }) => removed.push(text) > 0, room() {}, commit: (answer) => answer };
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
