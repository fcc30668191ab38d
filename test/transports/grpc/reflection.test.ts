import { makeClientConstructor } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import { clientOf, startSidecar } from "../../support/sidecar.js";

function reflectionStream(address: string, version: string) {
  const definitions = loadSync(`node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`);
  const Reflection = makeClientConstructor(definitions[`grpc.reflection.${version}.ServerReflection`], "Reflection");
  return clientOf(Reflection, address).raw.ServerReflectionInfo();
}

test("calls that arrive while reflection loads are all answered, and one that is cancelled does no harm", async () => {
  const { address } = await startSidecar();
  const cancelled = reflectionStream(address, "v1").on("error", () => {});
  cancelled.write({ listServices: "" }, () => cancelled.cancel());
  const streams = ["v1", "v1alpha", "v1"].map((version) => reflectionStream(address, version));
  for (const stream of streams) {
    stream.write({ listServices: "" });
    stream.write({ fileContainingSymbol: "ditcache.v1.Entry" });
    stream.end();
  }
  for (const [list, file] of await Promise.all(streams.map((stream) => stream.toArray()))) {
    expect(list.listServicesResponse.service).toContainEqual({ name: "ditcache.v1.EntryCache" });
    expect(file.fileDescriptorResponse.fileDescriptorProto[0].includes("entry.proto")).toBe(true);
  }
});
