import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Entry } from "../../src/ldap/entry.js";
import { Sidecar } from "../peers/sidecar.js";
import { checkEntries, person, personDn, sample } from "../people.js";
import { type Comparison, compare, cpuOf, type Figure, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const ENTRIES = 100_000;
const MESSAGES = 200;
const EACH = 100;
const MIB = 2 ** 20;

/** Compares a compact level with a plain one that holds the same entries. */
export async function* compact(space: Workspace): AsyncGenerator<Figure> {
  async function startPair(entryOf: (i: number) => Entry): Promise<(trial: (sidecar: Sidecar) => Trial) => Pair> {
    const ours = await Sidecar.start(space, { levels: [{ name: "default", compact: true }] });
    const plain = await Sidecar.start(space);
    await Promise.all([ours, plain].map((sidecar) => sidecar.fill(ENTRIES, entryOf)));
    await sleep(2000);
    return (trial) => ({ ours: trial(ours), peerName: "A plain level", peer: trial(plain) });
  }

  const withPeople = await startPair(person);
  yield compare({
    measure: "Server CPU per entry, `Pipeline`, 100 gets a message, compact",
    unit: "µs",
    goal: "≤ 1.3×",
    ...withPeople((sidecar) => cpuPerGet(sidecar, person)),
    warmUps: 4,
  });
  yield compare({
    measure: "Server CPU per entry, `Pipeline`, 100 puts a message, compact",
    unit: "µs",
    ...withPeople((sidecar) => () => cpuPerEntry(sidecar, (people) => sidecar.put(people))),
    rounds: 5,
  });

  const withStrangers = await startPair(stranger);
  yield compare({
    measure: "Resident memory, 100,000 entries with no shape in common, compact",
    unit: "MiB",
    goal: "≤ 1.05×",
    ...withStrangers(
      ({ program }) =>
        async () =>
          program.residentBytes / MIB,
    ),
    rounds: 1,
  });
  yield compare({
    measure: "Server CPU per get of those entries",
    unit: "µs",
    goal: "≤ 1.05×",
    ...withStrangers((sidecar) => cpuPerGet(sidecar, stranger)),
    warmUps: 4,
  });
}

type Pair = Pick<Comparison, "ours" | "peerName" | "peer">;

async function cpuPerEntry({ program }: Sidecar, send: (people: number[]) => Promise<unknown>): Promise<number> {
  return (await cpuOf(program, () => repeat(MESSAGES, () => send(sample(EACH, ENTRIES))))) / (MESSAGES * EACH);
}

/** Whole entries are compared afterwards, because long gaps between messages would make each cost the sidecar more. */
function cpuPerGet(sidecar: Sidecar, entryOf: (i: number) => Entry): Trial {
  return async () => {
    const answers: [Entry[], number[]][] = [];
    const cpu = await cpuPerEntry(sidecar, async (people) => answers.push([await sidecar.entriesOf(people), people]));
    for (const [entries, people] of answers) checkEntries(entries, people, entryOf);
    return cpu;
  };
}

/** About as large as a person, with attribute names and values that no other entry has. */
function stranger(i: number): Entry {
  const noise = createHash("shake256", { outputLength: 180 }).update(`${i}`).digest("hex");
  const attributes = (noise.match(/.{30}/g) ?? []).map((text) => ({
    name: `x${text.slice(0, 10)}`,
    values: [text.slice(10)],
    binaryValues: [],
  }));
  return { dn: personDn(i), attributes };
}
