import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { S3FifoModel } from "../peers/s3-fifo-model.js";
import { Sidecar } from "../peers/sidecar.js";
import { check } from "../people.js";
import { compare, type Figure } from "../rounds.js";
import type { Workspace } from "../workspace.js";

/** Access traces by headissue GmbH, Jens Wilke (CC BY 4.0): big-endian 32-bit keys. */
const FOLDER = process.env.BENCH_TRACES ?? "../shared/data/traces";

const CASES = [
  ["web07", 500],
  ["web07", 2000],
  ["web12", 500],
  ["web12", 2000],
] as const;

export async function* traces(space: Workspace): AsyncGenerator<Figure> {
  if (!existsSync(FOLDER)) return console.error(`No hit ratios: ${FOLDER} is missing. Set BENCH_TRACES.`);
  for (const [name, size] of CASES) {
    const keys = readTrace(name);
    const sidecar = await Sidecar.start(space, { levels: [{ name: "default", max_entries: size }] });
    yield compare({
      measure: `\`s3_fifo\` hit ratio, ${name}, ${size} entries`,
      unit: "%",
      goal: "within 0.3 points",
      ours: () => replay(sidecar, keys),
      peerName: "A plain model",
      peer: async () => replayOnModel(size, keys),
      rounds: 1,
      warmUps: 0,
    });
  }
}

function readTrace(name: string): number[] {
  const trace = execFileSync("xz", ["--decompress", "--stdout", `${FOLDER}/${name}.trace.xz`]);
  return Array.from({ length: trace.length / 4 }, (_, i) => trace.readUInt32BE(4 * i));
}

function replayOnModel(capacity: number, keys: readonly number[]): number {
  const model = new S3FifoModel(capacity);
  let hits = 0;
  for (const key of keys) if (model.access(key)) hits++;
  return (100 * hits) / keys.length;
}

/** "Get; on a miss, put", without waiting for each answer: a put-if-absent does nothing after a hit. */
async function replay({ client }: Sidecar, keys: readonly number[]): Promise<number> {
  const dns = keys.map((key) => `cn=${key},o=trace`);
  const answers = await Promise.all(
    dns.map((dn) => Promise.all([client.getEntry(dn), client.putEntryIfAbsent({ dn })])),
  );
  for (const [cached, { accepted }] of answers) check(accepted, cached === undefined);
  return (100 * answers.filter(([cached]) => cached !== undefined).length) / dns.length;
}
