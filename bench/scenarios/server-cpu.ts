import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { EntryCacheService, PipelineResponse } from "../../src/gen/ditcache/v1/entry_cache.js";
import { decodeEntry } from "../../src/wire/encoded-entry.js";
import { getRequest, PipelineStream } from "../peers/pipeline-stream.js";
import { startRedis } from "../peers/redis.js";
import { plainClient, Sidecar } from "../peers/sidecar.js";
import { anyBelow, check, personDn, sample } from "../people.js";
import { compare, concurrently, cpuOf, type Figure, repeat, type Trial } from "../rounds.js";
import type { Program, Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const CALLERS = 16;
const CALLS_EACH = 400;
const MESSAGES = 500;
const GETS_EACH = 100;

export async function* serverCpu(space: Workspace): AsyncGenerator<Figure> {
  const sidecar = await Sidecar.start(space);
  await sidecar.fill(PEOPLE);
  const constantPeople = sample(GETS_EACH, PEOPLE);
  const constantFile = join(space.directory(), "response");
  const results = await sidecar.get(constantPeople);
  writeFileSync(constantFile, PipelineResponse.encode({ results, tag: 0, invalidation: undefined }).finish());
  const empty = space.launch(process.execPath, [`${import.meta.dirname}/../peers/empty-server.js`, constantFile]);
  const [, port] = await empty.waitForOutput(/port (\d+)\n/);
  const emptyClient = plainClient(`127.0.0.1:${port}`);
  space.onClose(() => emptyClient.close());
  const constantStream = new PipelineStream(emptyClient);
  const redis = await startRedis(space, PEOPLE);

  function unary(program: Program, address: string, holdsEntries: boolean): Trial {
    const client = new Client(address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
    space.onClose(() => client.close());
    const { path, requestSerialize } = EntryCacheService.getEntry;
    // Responses are not decoded. Only the sidecar's hold an entry, so decoding would slow only its client, and the
    // sidecar would then wake up more often and handle fewer calls each time.
    async function call(): Promise<void> {
      const dn = personDn(anyBelow(PEOPLE));
      const response = await new Promise<Buffer | undefined>((resolve) =>
        client.makeUnaryRequest(
          path,
          requestSerialize,
          (bytes) => bytes,
          getRequest(dn),
          (_, bytes) => resolve(bytes),
        ),
      );
      check(response?.includes(dn), holdsEntries);
    }
    return async () =>
      (await cpuOf(program, () => concurrently(CALLERS, () => repeat(CALLS_EACH, call)))) / (CALLERS * CALLS_EACH);
  }

  function batched(program: Program, get: (people: number[]) => Promise<unknown>): Trial {
    return async () =>
      (await cpuOf(program, () => repeat(MESSAGES, () => get(sample(GETS_EACH, PEOPLE))))) / (MESSAGES * GETS_EACH);
  }

  async function mget(people: number[]): Promise<void> {
    const dns = people.map(personDn);
    const values = await redis.client.mgetBuffer(dns);
    for (const [i, dn] of dns.entries()) check(decodeEntry(values[i] as Buffer).dn, dn);
  }

  yield compare({
    measure: "Server CPU per unary `GetEntry`",
    unit: "µs",
    goal: "≤ 1.2×",
    ours: unary(sidecar.program, sidecar.address, true),
    peerName: "An empty grpc-js handler",
    peer: unary(empty, `127.0.0.1:${port}`, false),
  });
  const pipelined = {
    measure: "Server CPU per entry, `Pipeline`, 100 gets a message",
    unit: "µs",
    ours: batched(sidecar.program, (people) => sidecar.get(people)),
    warmUps: 6,
  };
  yield compare({
    ...pipelined,
    goal: "≤ 2×",
    peerName: "A grpc-js stream of constant bytes",
    peer: batched(empty, () => constantStream.get(constantPeople)),
  });
  yield compare({ ...pipelined, peerName: "Redis `MGET` of 100", peer: batched(redis.program, mget) });
}
