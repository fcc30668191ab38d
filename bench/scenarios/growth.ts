import { Sidecar } from "../peers/sidecar.js";
import { check, numbers, sample } from "../people.js";
import { compare, cpuOf, type Figure, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const MESSAGES = 300;
const OPERATIONS_EACH = 100;

/** A sidecar whose one level is full. */
interface Full {
  readonly sidecar: Sidecar;
  readonly size: number;
  putSoFar: number;
}

const OPERATIONS: Record<string, (full: Full) => Promise<unknown>> = {
  get: ({ sidecar, size }: Full) => sidecar.get(sample(OPERATIONS_EACH, size)),
  put: ({ sidecar, size }: Full) => sidecar.put(sample(OPERATIONS_EACH, size)),
  "put that evicts": (full: Full) => {
    full.putSoFar += OPERATIONS_EACH;
    return full.sidecar.put(numbers(full.putSoFar - OPERATIONS_EACH, OPERATIONS_EACH));
  },
};

export async function* growth(space: Workspace): AsyncGenerator<Figure> {
  const [small, large] = [await startFull(space, 100_000), await startFull(space, 1_000_000)];
  for (const [name, operate] of Object.entries(OPERATIONS)) {
    const cost = (full: Full): Trial => {
      const work = (): Promise<void> => repeat(MESSAGES, () => operate(full));
      return async () => (await cpuOf(full.sidecar.program, work)) / (MESSAGES * OPERATIONS_EACH);
    };
    yield compare({
      measure: `Server CPU per ${name}, 1,000,000 entries`,
      unit: "µs",
      goal: "≤ 1.5×",
      ours: cost(large),
      peerName: "Itself with 100,000",
      peer: cost(small),
      warmUps: 4,
    });
  }
  for (const { sidecar, size, putSoFar } of [small, large])
    check((await sidecar.client.admin.getStats()).levels[0]?.evictions, BigInt(putSoFar - size));
}

async function startFull(space: Workspace, size: number): Promise<Full> {
  const sidecar = await Sidecar.start(space, { levels: [{ name: "default", max_entries: size }] });
  await sidecar.fill(size);
  return { sidecar, size, putSoFar: size };
}
