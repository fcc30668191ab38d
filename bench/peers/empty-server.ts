// Runs as its own process: a grpc-js server with the sidecar's settings, which does not even decode its requests. It shows
// what grpc-js alone costs. GetEntry answers with nothing, and Pipeline with the bytes of the file that is its argument.
import { readFileSync } from "node:fs";
import { Server, ServerCredentials, type ServerDuplexStream, type sendUnaryData } from "@grpc/grpc-js";

const NOTHING = Buffer.alloc(0);
const CONSTANT = process.argv[2] === undefined ? NOTHING : readFileSync(process.argv[2]);
const asIs = (bytes: Buffer): Buffer => bytes;
const answer = (_call: unknown, reply: sendUnaryData<Buffer>): void => reply(null, NOTHING);
const repeat = (stream: ServerDuplexStream<Buffer, Buffer>): unknown => stream.on("data", () => stream.write(CONSTANT));

const server = new Server({ "grpc.enable_channelz": 0 });
server.register("/ditcache.v1.EntryCache/GetEntry", answer, asIs, asIs, "unary");
server.register("/ditcache.v1.EntryCache/Pipeline", repeat, asIs, asIs, "bidi");
server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_error, port) => console.log(`port ${port}`));
