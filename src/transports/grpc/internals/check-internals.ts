import { connect } from "node:http2";
import { duplexPair, type Readable } from "node:stream";
import { Server, ServerCredentials, type ServerInterceptingCall } from "@grpc/grpc-js";
import { StartError } from "../../../runtime/start-error.js";
import { asBuffer } from "../../../wire/message-reader.js";
import { BETWEEN_MESSAGES, type CallInternals, internalsOf, readOnlyOneAhead } from "./call-internals.js";
import { http2ServersOf } from "./server-internals.js";

/** What one call shows of grpc-js. */
export interface Sample {
  readonly server: Server;
  readonly call: CallInternals;
  readonly requests: Readable;
}

const PATH = "/ditcache.Internals/Check";

/** Each piece of private state that this folder uses, and how to tell that it is there. */
const CHECKS: Record<string, (sample: Sample) => boolean> = {
  http2Servers: ({ server }) => [...http2ServersOf(server)].some((listener) => "setTimeout" in listener),
  stream: ({ call }) => typeof call.stream.push === "function" && call.stream.session !== undefined,
  readQueue: ({ call }) => Array.isArray(call.readQueue),
  cancelled: ({ call }) => call.cancelled === false,
  incomingEncoding: ({ call }) => call.incomingEncoding === "identity",
  decompressMessage: ({ call }) => typeof call.decompressMessage === "function",
  decoder: ({ call: { decoder } }) =>
    decoder.readState === BETWEEN_MESSAGES &&
    Buffer.isBuffer(decoder.readCompressFlag) &&
    Array.isArray(decoder.readPartialMessage),
  _readableState: ({ requests }) => {
    readOnlyOneAhead(requests);
    return requests.readableHighWaterMark === 1;
  },
};

/** package.json pins grpc-js, but an override can replace it. The memory budget would then fail without a sign. */
export async function checkInternals(): Promise<void> {
  const missing = await withSample(missingIn);
  if (missing.length === 0) return;
  throw new StartError(
    `the installed @grpc/grpc-js lacks private state that ditcache needs (${missing.join(", ")}); ` +
      "install exactly the version in ditcache's package.json",
  );
}

export function missingIn(sample: Sample): string[] {
  const passes = (check: (sample: Sample) => boolean): boolean => {
    try {
      return check(sample);
    } catch {
      return false;
    }
  };
  return Object.entries(CHECKS).flatMap(([name, check]) => (passes(check) ? [] : [name]));
}

/** Makes one call to a server of its own, over streams in memory. */
export function withSample<Result>(inspect: (sample: Sample) => Result): Promise<Result> {
  let call: CallInternals;
  const server = new Server({
    "grpc.enable_channelz": 0,
    interceptors: [
      (_, raw): ServerInterceptingCall => {
        call = internalsOf(raw);
        return raw as ServerInterceptingCall;
      },
    ],
  });
  const [clientSide, serverSide] = duplexPair();
  const session = connect("http://localhost", { createConnection: () => clientSide });
  return new Promise<Result>((resolve, reject) => {
    const handle = (requests: Readable): void => resolve(inspect({ server, call, requests }));
    server.register(PATH, handle, asBuffer, asBuffer, "bidi");
    server.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection(serverSide);
    session.on("error", reject);
    const request = session.request({ ":method": "POST", ":path": PATH, "content-type": "application/grpc" });
    request.on("error", reject).on("close", () => reject(new StartError("@grpc/grpc-js did not answer a test call")));
  }).finally(() => {
    session.destroy();
    server.forceShutdown();
  });
}
