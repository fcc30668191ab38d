import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../src/client/index.js";
import { Sidecar, type SidecarSetup } from "../peers/sidecar.js";
import { slapadd, startSlapd } from "../peers/slapd.js";
import { check, TEAM_SIZE, writeLdif } from "../people.js";
import { type Comparison, compare, type Figure, millisecondsOf } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 1_000_000;
/** Half the ratio of version 0.1.0, which loaded all its parts at the start. */
const TIME_GOAL = "≤ 2.7×";
const IDLE_MS = 500;

interface Footprint {
  readonly seconds: number;
  readonly idleMiB: number;
}

export async function* start(space: Workspace): AsyncGenerator<Figure> {
  const few = join(space.directory(), "few.ldif");
  await writeLdif(few, TEAM_SIZE);
  const { login } = await startSlapd(space, few, "with syncprov");
  const cache = { levels: [{ name: "memory", max_entries: 100_000 }] };
  const setups = {
    "no configuration": [],
    "a configuration file": configFlags(space, { cache }),
    "a directory": configFlags(space, { cache, upstream: login }),
  };
  for (const [name, args] of Object.entries(setups)) {
    const figureOf = (
      field: keyof Footprint,
      labels: Pick<Comparison, "measure" | "unit" | "goal" | "rounds">,
    ): Promise<Figure> =>
      compare({
        ...labels,
        ours: async () => (await sidecarFootprint(space, args))[field],
        peerName: "A bare grpc-js server",
        peer: async () => (await bareFootprint(space))[field],
        warmUps: 1,
      });
    const hasGoal = args.length === 0;
    yield figureOf("seconds", {
      measure: `Time until it listens, with ${name}`,
      unit: "s",
      goal: hasGoal ? TIME_GOAL : "",
    });
    yield figureOf("idleMiB", {
      measure: `Idle resident memory, with ${name}`,
      unit: "MiB",
      goal: "≤ 75 MiB",
      rounds: 3,
    });
  }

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

function configFlags(space: Workspace, config: object): string[] {
  const file = join(space.directory(), "config.yaml");
  writeFileSync(file, JSON.stringify(config));
  return ["--config", file];
}

/** Before its memory is read, the sidecar answers a call and a scrape, as an idle one in service does. */
function sidecarFootprint(space: Workspace, args: readonly string[]): Promise<Footprint> {
  const command = ["dist/cli/main.js", "serve", "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0", ...args];
  return footprintOf(space, command, /"grpc":\["([^"]+)".*"http":"([^"]+)"/, async ([, address = "", http]) => {
    const client = connect(address);
    const { components } = await client.admin.getStats().finally(() => client.close());
    check(
      components.every(({ working }) => working),
      true,
    );
    check((await (await fetch(`http://${http}/metrics`)).text()).includes("ditcache_entries"), true);
  });
}

function bareFootprint(space: Workspace): Promise<Footprint> {
  return footprintOf(space, [`${import.meta.dirname}/../peers/empty-server.js`], /port \d+\n/, async () => {});
}

async function footprintOf(
  space: Workspace,
  args: readonly string[],
  ready: RegExp,
  use: (readyLine: RegExpExecArray) => Promise<void>,
): Promise<Footprint> {
  const startedAt = performance.now();
  const program = space.launch(process.execPath, args);
  const readyLine = await program.waitForOutput(ready);
  const seconds = (performance.now() - startedAt) / 1000;
  await use(readyLine);
  await sleep(IDLE_MS);
  const idleMiB = program.residentBytes / 2 ** 20;
  await program.stop();
  return { seconds, idleMiB };
}

export async function secondsToStart(space: Workspace, setup: SidecarSetup, expectedEntries: number): Promise<number> {
  const startedAt = performance.now();
  const sidecar = await Sidecar.start(space, setup);
  const seconds = (performance.now() - startedAt) / 1000;
  check((await sidecar.client.admin.getStats()).entryCount, BigInt(expectedEntries));
  await sidecar.stop();
  return seconds;
}
