import type { Http2Server } from "node:http2";
import type { Server } from "@grpc/grpc-js";

/** grpc-js has no limit on connections, and no public way to reach the listeners on which to count them. */
export function http2ServersOf(server: Server): Iterable<Http2Server> {
  return (Reflect.get(server, "http2Servers") as Map<Http2Server, unknown>).keys();
}
