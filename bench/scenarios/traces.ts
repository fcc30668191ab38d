import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { Sidecar } from "../peers/sidecar.js";
import { check } from "../people.js";
import { compare, type Figure } from "../rounds.js";
import type { Workspace } from "../workspace.js";

/** Access traces by headissue GmbH, Jens Wilke (CC BY 4.0): big-endian 32-bit keys. */
const FOLDER = process.env.BENCH_TRACES ?? "../shared/data/traces";

/** The hit ratios of a plain model of S3-FIFO, as stated with the traces. */
const CASES = [
  ["web07", 500, 49.57],
  ["web07", 2000, 58.27],
  ["web12", 500, 60.41],
  ["web12", 2000, 75.44],
] as const;

export async function* traces(space: Workspace): AsyncGenerator<Figure> {
  if (!existsSync(FOLDER)) return console.error(`No hit ratios: ${FOLDER} is missing. Set BENCH_TRACES.`);
  for (const [name, size, modelPercent] of CASES) {
    const trace = execFileSync("xz", ["--decompress", "--stdout", `${FOLDER}/${name}.trace.xz`]);
    const sidecar = await Sidecar.start(space, { levels: [{ name: "default", max_entries: size }] });
    yield compare({
      measure: `\`s3_fifo\` hit ratio, ${name}, ${size} entries`,
      unit: "%",
      goal: "within 0.3 points",
      ours: () => replay(sidecar, trace),
      peerName: "A plain model",
      peer: async () => modelPercent,
      rounds: 1,
      warmUps: 0,
    });
  }
}

/** "Get; on a miss, put", without waiting for each answer: a put-if-absent does nothing after a hit. */
async function replay({ client }: Sidecar, trace: Buffer): Promise<number> {
  const dns = Array.from({ length: trace.length / 4 }, (_, i) => `cn=${trace.readUInt32BE(4 * i)},o=trace`);
  const answers = await Promise.all(
    dns.map((dn) => Promise.all([client.getEntry(dn), client.putEntryIfAbsent({ dn })])),
  );
  for (const [cached, { accepted }] of answers) check(accepted, cached === undefined);
  return (100 * answers.filter(([cached]) => cached !== undefined).length) / dns.length;
}
