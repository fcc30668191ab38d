import { setImmediate as nextTurn } from "node:timers/promises";
import type { handleBidiStreamingCall, MethodDefinition, Server, ServerDuplexStream } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { fileDescriptors } from "../../gen/descriptors.js";
import { statusOf } from "./status.js";

const METHOD = "ServerReflectionInfo";
const PATHS = ["v1", "v1alpha"].map((version) => `/grpc.reflection.${version}.ServerReflection/${METHOD}`);

type Definition = MethodDefinition<unknown, unknown>;
type Handler = handleBidiStreamingCall<unknown, unknown>;
type Implementation = Definition & { readonly handle: Handler };

/** Serves reflection. Its library is large and only tools such as grpcurl need it, so the first call loads it. */
export function addReflection(server: Server, log: Logger): void {
  let loading: Promise<Map<string, Implementation>> | undefined;
  for (const path of PATHS) {
    let method: Implementation;
    async function handle(stream: ServerDuplexStream<unknown, unknown>): Promise<void> {
      loading ??= loadImplementations();
      method = (await loading).get(path) as Implementation;
      method.handle(stream);
    }
    // grpc-js decodes no request until the handler reads the stream, and by then `method` is set.
    server.register(
      path,
      (stream: ServerDuplexStream<unknown, unknown>) =>
        void handle(stream).catch((error: unknown) => stream.emit("error", statusOf(error, log))),
      (response) => method.responseSerialize(response),
      (bytes) => method.requestDeserialize(bytes),
      "bidi",
    );
  }
}

/** Returns the library's methods by their paths. It works in four steps, so that other calls are answered in between. */
async function loadImplementations(): Promise<Map<string, Implementation>> {
  // Most of the library's code is in this dependency.
  await import("@grpc/proto-loader");
  await nextTurn();
  const { ReflectionService } = await import("@grpc/reflection");
  await nextTurn();
  // Descriptors that proto-loader builds from text break reflection of an imported `Duration`; buf's do not.
  const fileDescriptorProtos = fileDescriptors.map((base64) => Buffer.from(base64, "base64"));
  const service = new ReflectionService({
    all: { format: "Protocol Buffer 3 DescriptorProto", type: {}, fileDescriptorProtos },
  } as never);
  await nextTurn();
  const implementations = new Map<string, Implementation>();
  service.addToServer({
    addService(definitions, handlers): void {
      const definition = definitions[METHOD] as Definition;
      implementations.set(definition.path, { ...definition, handle: handlers[METHOD] as Handler });
    },
  });
  return implementations;
}
