import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { onTestFinished } from "vitest";

export const memoryOf = ({ child }, field = "VmHWM") =>
  Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;

/** A bare HTTP/2 connection, for callers that no gRPC library would let us be. */
export function rawConnection(address) {
  const session = connect(`http://${address}`, { maxSessionMemory: 4096 }).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session;
}

export const getOf = (dn) => ({ key: { $case: "dn", value: dn }, attributes: [], cacheOnly: false });

export function framed(codec, message) {
  const bytes = codec.encode(message).finish();
  const header = Buffer.alloc(5);
  header.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([header, bytes]);
}

/** Opens a call and reads none of its responses. `isRefused` turns true at RESOURCE_EXHAUSTED in either form. */
export function unreadCall(session, method, frames, { end = true, headers = {} } = {}) {
  const stream = session.request({
    ":method": "POST",
    ":path": `/ditcache.v1.${method}`,
    "content-type": "application/grpc",
    ...headers,
  });
  const call = { stream, isRefused: false };
  stream.on("response", (headers) => (call.isRefused ||= headers["grpc-status"] === "8"));
  stream.on("error", () => (call.isRefused ||= stream.rstCode === 11));
  for (const frame of frames) stream.write(frame);
  if (end) stream.end();
  return call;
}
