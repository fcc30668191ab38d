import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { expect, onTestFinished, test } from "vitest";
import { renewStreamMap } from "../../../../src/transports/grpc/internals/stream-map-gc-workaround.js";

test("this Node.js has the map of streams, and still closes the streams in a renewed one", async () => {
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
  const client = connect(`http://127.0.0.1:${server.address().port}`).on("error", () => {});
  client.request({ ":method": "POST" }).on("error", () => {});
  const [stream] = await once(server, "stream");

  expect(renewStreamMap(stream)).toBe(true);
  stream.session.destroy();
  expect(stream.destroyed).toBe(true);
  client.destroy();
});

test("a session of another shape is left alone", () => {
  const session = { [Symbol("state")]: { streams: [] } };
  expect([renewStreamMap({ session }), renewStreamMap({ session: {} })]).toEqual([false, false]);
});
