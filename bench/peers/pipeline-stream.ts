import { once } from "node:events";
import type { Client, ClientDuplexStream } from "@grpc/grpc-js";
import * as api from "../../src/gen/ditcache/v1/entry_cache.js";
import { check, personDn } from "../people.js";

/** One `Pipeline` stream of a plain generated client, with one message under way at a time. */
export class PipelineStream {
  private stream: ClientDuplexStream<api.PipelineRequest, api.PipelineResponse> | undefined;

  constructor(private readonly grpc: Client) {}

  async send(operations: api.Operation[]): Promise<api.OperationResult[]> {
    const { path, requestSerialize, responseDeserialize } = api.EntryCacheService.pipeline;
    this.stream ??= this.grpc.makeBidiStreamRequest(path, requestSerialize, responseDeserialize).on("error", () => {});
    this.stream.write({ operations, tag: 0, maxResponseBytes: 0, deferMisses: false, track: false });
    const [{ results }] = (await once(this.stream, "data")) as [api.PipelineResponse];
    check(results.length, operations.length);
    return results;
  }

  /** Gets these people, and checks whose entries came. */
  async get(people: readonly number[]): Promise<api.OperationResult[]> {
    const dns = people.map(personDn);
    const results = await this.send(dns.map((dn) => ({ kind: { $case: "get", value: getRequest(dn) } })));
    for (const [i, { kind }] of results.entries()) check(kind?.$case === "get" && kind.value.cached?.entry?.dn, dns[i]);
    return results;
  }

  cancel(): void {
    this.stream?.cancel();
  }
}

export function getRequest(dn: string): api.GetEntryRequest {
  return { key: { $case: "dn", value: dn }, attributes: [], cacheOnly: false };
}
