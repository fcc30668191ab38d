import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { connect, type DitcacheClient } from "../../src/client/index.js";
import * as api from "../../src/gen/ditcache/v1/entry_cache.js";
import type { Entry } from "../../src/ldap/entry.js";
import { check, numbers, person } from "../people.js";
import type { Program, Workspace } from "../workspace.js";
import { PipelineStream } from "./pipeline-stream.js";

export interface SidecarSetup {
  /** `levels`, `upstream` and `shared` have the same form as in the configuration file. */
  readonly levels?: readonly object[];
  readonly upstream?: object;
  readonly shared?: object;
  readonly args?: readonly string[];
}

/** The built sidecar, with our client and a plain generated one. */
export class Sidecar {
  readonly client: DitcacheClient;
  readonly grpc: Client;
  private readonly stream: PipelineStream;

  private constructor(
    private readonly space: Workspace,
    readonly program: Program,
    readonly address: string,
    private readonly httpAddress: string,
  ) {
    this.client = connect(address, { timeoutMs: 120_000 });
    this.grpc = plainClient(address);
    this.stream = new PipelineStream(this.grpc);
  }

  /** With `BENCH_PROFILE=DIR`, each sidecar leaves a CPU profile there. */
  static async start(space: Workspace, { levels, upstream, shared, args = [] }: SidecarSetup = {}): Promise<Sidecar> {
    const config = join(space.directory(), "config.yaml");
    writeFileSync(config, JSON.stringify({ cache: { levels }, upstream, shared }));
    const profile = process.env.BENCH_PROFILE;
    const program = space.launch(process.execPath, [
      ...(profile === undefined ? [] : ["--cpu-prof", `--cpu-prof-dir=${profile}`]),
      ...["dist/cli/main.js", "serve", "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"],
      ...["--config", config, ...args],
    ]);
    const [, address = "", http = ""] = await program.waitForOutput(/"grpc":\["([^"]+)".*"http":"([^"]+)"/);
    const sidecar = new Sidecar(space, program, address, http);
    space.onClose(() => sidecar.stop());
    return sidecar;
  }

  async metric(name: string): Promise<number> {
    const text = await (await fetch(`http://${this.httpAddress}/metrics`)).text();
    return Number(new RegExp(`^${name} (.*)$`, "m").exec(text)?.[1]);
  }

  /** Sends the operations as one `Pipeline` message, and returns their results. */
  async send(operations: api.Operation[]): Promise<api.OperationResult[]> {
    return this.stream.send(operations);
  }

  async get(people: readonly number[]): Promise<api.OperationResult[]> {
    return this.stream.get(people);
  }

  /** Checks each answer's DN. `checkEntries` checks the rest. */
  async entriesOf(people: readonly number[]): Promise<Entry[]> {
    return (await this.get(people)).map(({ kind }) => (kind?.$case === "get" && kind.value.cached?.entry) as Entry);
  }

  /** Puts these people in one message, each with a backend ID and an entry ID. */
  async put(people: readonly number[], entryOf: (i: number) => Entry = person): Promise<void> {
    const puts = people.map((i) => {
      const ref = { backendId: "people", entryId: BigInt(i) };
      return { kind: { $case: "put" as const, value: { entry: entryOf(i), ref, ttl: undefined, fillToken: "" } } };
    });
    for (const { kind } of await this.send(puts))
      check(kind?.$case === "put" && kind.value.outcome, api.PutOutcome.PUT_OUTCOME_STORED);
  }

  async fill(count: number, entryOf: (i: number) => Entry = person): Promise<void> {
    for (let first = 0; first < count; first += 500)
      await this.put(numbers(first, Math.min(500, count - first)), entryOf);
  }

  /** Returns the longest time, in milliseconds, that another process waited for a read while `work` ran. */
  async longestPauseDuring(work: () => Promise<unknown>): Promise<number> {
    const prober = this.space.launch(process.execPath, [`${import.meta.dirname}/prober.js`, this.address]);
    await prober.waitForOutput(/probing/);
    await work();
    await prober.stop();
    return Number(/longest (.+)/.exec(prober.output)?.[1]);
  }

  async stop(): Promise<void> {
    this.stream.cancel();
    this.grpc.close();
    this.client.close();
    await this.program.stop();
  }
}

export function plainClient(address: string): Client {
  return new Client(address, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
    "grpc-node.flow_control_window": 2 ** 20,
  });
}
