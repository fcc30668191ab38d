import { join } from "node:path";
import { Sidecar } from "../peers/sidecar.js";
import { sample, TEAM_SIZE, writeLdif } from "../people.js";
import { compare, type Figure, millisecondsOf, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";
import { secondsToStart } from "./start.js";

const PEOPLE = 1_000_000;
const MESSAGES = 200;
const OPERATIONS_EACH = 100;

export async function* disk(space: Workspace): AsyncGenerator<Figure> {
  const setup = { levels: [{ name: "disk", type: "disk", persistent: true }], args: ["--data-dir", space.directory()] };
  const [onDisk, inMemory] = [await Sidecar.start(space, setup), await Sidecar.start(space)];
  await Promise.all([onDisk.fill(PEOPLE), inMemory.fill(PEOPLE)]);

  for (const operation of ["get", "put"] as const) {
    const rate = (sidecar: Sidecar): Trial => {
      const work = (): Promise<void> => repeat(MESSAGES, () => sidecar[operation](sample(OPERATIONS_EACH, PEOPLE)));
      return async () => (1000 * MESSAGES * OPERATIONS_EACH) / (await millisecondsOf(work));
    };
    yield compare({
      measure: `Persistent disk level: ${operation}s, 100 a message`,
      unit: "/s",
      ours: rate(onDisk),
      peerName: "A memory level",
      peer: rate(inMemory),
    });
  }
  await Promise.all([onDisk.stop(), inMemory.stop()]);

  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  yield compare({
    measure: "Restore of 1,000,000 entries",
    unit: "s",
    ours: () => secondsToStart(space, setup, PEOPLE),
    peerName: "`--load` into memory",
    peer: () => secondsToStart(space, { args: ["--load", ldif] }, PEOPLE + PEOPLE / TEAM_SIZE + 1),
    rounds: 3,
    warmUps: 0,
  });
}
