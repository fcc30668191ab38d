// Runs as its own process: a grpc-js server with the sidecar's settings, whose GetEntry does nothing and does not even
// decode its request. It shows what grpc-js alone costs.
import { Server, ServerCredentials, type sendUnaryData } from "@grpc/grpc-js";

const NOTHING = Buffer.alloc(0);
const asIs = (bytes: Buffer): Buffer => bytes;
const answer = (_call: unknown, reply: sendUnaryData<Buffer>): void => reply(null, NOTHING);

const server = new Server({ "grpc.enable_channelz": 0 });
server.register("/ditcache.v1.EntryCache/GetEntry", answer, asIs, asIs, "unary");
server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_error, port) => console.log(`port ${port}`));
