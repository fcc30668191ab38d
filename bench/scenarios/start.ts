import { join } from "node:path";
import { Sidecar, type SidecarSetup } from "../peers/sidecar.js";
import { slapadd } from "../peers/slapd.js";
import { check, TEAM_SIZE, writeLdif } from "../people.js";
import { compare, type Figure, millisecondsOf } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 1_000_000;

export async function* start(space: Workspace): AsyncGenerator<Figure> {
  yield compare({
    measure: "Start-up, until it listens",
    unit: "s",
    ours: () => secondsToStart(space, {}, 0),
    peerName: "Node.js running nothing",
    peer: async () => (await millisecondsOf(() => space.launch(process.execPath, ["-e", ""]).exited)) / 1000,
  });

  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  yield compare({
    measure: "`--load` of 1,000,000 entries",
    unit: "s",
    ours: () => secondsToStart(space, { args: ["--load", ldif] }, PEOPLE + PEOPLE / TEAM_SIZE + 1),
    peerName: "`slapadd -q`",
    peer: async () => (await millisecondsOf(() => slapadd(space, ldif))) / 1000,
    rounds: 3,
    warmUps: 0,
  });
}

export async function secondsToStart(space: Workspace, setup: SidecarSetup, expectedEntries: number): Promise<number> {
  const startedAt = performance.now();
  const sidecar = await Sidecar.start(space, setup);
  const seconds = (performance.now() - startedAt) / 1000;
  check((await sidecar.client.admin.getStats()).entryCount, BigInt(expectedEntries));
  await sidecar.stop();
  return seconds;
}
