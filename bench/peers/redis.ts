import { Redis, type RedisOptions } from "ioredis";
import { encodeEntry } from "../../src/wire/encoded-entry.js";
import { numbers, person, personDn } from "../people.js";
import { freePort, type Program, type Workspace } from "../workspace.js";

export interface RedisPeer {
  readonly program: Program;
  readonly url: string;
  readonly client: Redis;
  connect(options: Pick<RedisOptions, "enableAutoPipelining">): Redis;
}

/**
 * Starts a Redis with `count` people. Each key is a DN, and its value is the encoded entry as the sidecar stores it.
 */
export async function startRedis(space: Workspace, count: number): Promise<RedisPeer> {
  const port = await freePort();
  const args = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--dir", space.directory()];
  const program = space.launch("redis-server", args);
  await program.waitForOutput(/Ready to accept/);

  const connect: RedisPeer["connect"] = (options) => {
    const client = new Redis(port, "127.0.0.1", options);
    space.onClose(() => client.disconnect());
    return client;
  };
  const client = connect({});
  for (let first = 0; first < count; first += 500) {
    await client.mset(numbers(first, 500).flatMap((i) => [personDn(i), Buffer.from(encodeEntry(person(i)))]));
  }
  return { program, url: `redis://127.0.0.1:${port}`, client, connect };
}
