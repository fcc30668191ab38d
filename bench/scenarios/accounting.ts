import { setTimeout as sleep } from "node:timers/promises";
import type { Entry } from "../../src/ldap/entry.js";
import { Sidecar } from "../peers/sidecar.js";
import { anyBelow, person, sample } from "../people.js";
import { compare, type Figure, repeat } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const MIB = 2 ** 20;
const NAMES = 2_000_000;

/**
 * Compares the reported `memory_bytes` with real memory, measured as the resident size above a nearly empty sidecar's.
 */
export async function* accounting(space: Workspace): AsyncGenerator<Figure> {
  const start = (size: string): Promise<Sidecar> =>
    Sidecar.start(space, { levels: [{ name: "default", max_size: size }] });
  const [full, bare] = [await start("512MiB"), await start("1MiB")];

  // Each phase writes more than the level holds, in sizes that the phase before did not use.
  for (const [sizes, puts, padding] of [
    ["about 0.5 kB", 1_200_000, () => 0],
    ["0.5 to 64 kB", 200_000, () => Math.floor(2 ** (Math.random() * 16))],
    ["0.5 to 2 kB", 700_000, () => anyBelow(1500)],
  ] as const) {
    const padded = (i: number): Entry => withNote(person(i), padding());
    await repeat(puts / 100, () => Promise.all([full, bare].map((each) => each.put(sample(100, NAMES), padded))));
    await sleep(1000);
    yield compare({
      measure: `\`memory_bytes\` after churn with entries of ${sizes}`,
      unit: "MiB",
      goal: "0.8× to 1.2×",
      ours: async () => ((await reportedBytes(full)) - (await reportedBytes(bare))) / MIB,
      peerName: "Resident memory beyond an empty sidecar's",
      peer: async () => (full.program.residentBytes - bare.program.residentBytes) / MIB,
      rounds: 1,
    });
  }
}

async function reportedBytes({ client }: Sidecar): Promise<number> {
  return Number((await client.admin.getStats()).memoryBytes);
}

function withNote({ dn, attributes }: Entry, length: number): Entry {
  return { dn, attributes: [...attributes, { name: "info", values: ["x".repeat(length)], binaryValues: [] }] };
}
