import { Duplex } from "node:stream";
import { expect, test } from "vitest";
import { Histogram } from "../../../../src/runtime/histogram.js";
import { UNMETERED } from "../../../../src/runtime/memory/meter.js";
import { Pipeline } from "../../../../src/transports/grpc/batch/pipeline.js";
import { turn } from "../../../support/directory.js";
import { range } from "../../../support/sidecar.js";

test.each(["response", "deferred"])("a pipeline reads no more while many operations wait for a %s", async (late) => {
  const stream = new Duplex({ objectMode: true, read() {}, write: (_, __, done) => done() });
  stream.metadata = { getOpaque: () => UNMETERED };
  let answer = () => {};
  const source = new Promise((resolve) => (answer = () => resolve(Buffer.of(1))));
  let taken = 0;
  function runPipelined() {
    taken++;
    return { response: Buffer.of(1), [late]: source, pendingCount: 10_000 };
  }
  const { ended } = new Pipeline(stream, { runPipelined }, {}, new AbortController().signal, new Histogram());
  for (const _ of range(10)) stream.push(Buffer.of(1));
  stream.push(null);
  await turn();
  expect(taken).toBe(2);
  answer();
  await ended;
  expect(taken).toBe(10);
});
