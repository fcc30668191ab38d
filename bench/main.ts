// `npm run bench [-- SCENARIO...]` prints the rows of the tables in docs/performance.md.
import { type Figure, median } from "./rounds.js";
import { accounting } from "./scenarios/accounting.js";
import { client } from "./scenarios/client.js";
import { compact } from "./scenarios/compact.js";
import { dirsync } from "./scenarios/dirsync.js";
import { disk } from "./scenarios/disk.js";
import { fleet } from "./scenarios/fleet.js";
import { growth } from "./scenarios/growth.js";
import { identity } from "./scenarios/identity.js";
import { limits } from "./scenarios/limits.js";
import { listener } from "./scenarios/listener.js";
import { million } from "./scenarios/million.js";
import { serverCpu } from "./scenarios/server-cpu.js";
import { shrinking } from "./scenarios/shrinking.js";
import { start } from "./scenarios/start.js";
import { traces } from "./scenarios/traces.js";
import { upstream } from "./scenarios/upstream.js";
import { Workspace } from "./workspace.js";

const SCENARIOS = new Map(
  Object.entries({
    "server-cpu": serverCpu,
    client,
    million,
    growth,
    traces,
    accounting,
    compact,
    shrinking,
    start,
    disk,
    upstream,
    identity,
    listener,
    dirsync,
    fleet,
    limits,
  }),
);

function rounded(value: number, digits = 3): string {
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

function rowOf({ measure, unit, ours, peer, goal = "", pauseMs }: Figure): string {
  const amount = (value: number): string => `${rounded(value, unit === "%" ? 4 : 3)} ${unit}`.trimEnd();
  const beside = peer === undefined ? ["", ""] : [`${peer.name}: ${amount(peer.value)}`, ratioOf(peer.ratios)];
  const pause = pauseMs === undefined ? "" : `; pause ${rounded(pauseMs, 2)} ms`;
  return `| ${[measure, amount(ours) + pause, ...beside, goal].join(" | ")} |`;
}

function ratioOf(ratios: readonly number[]): string {
  const range = ` (${rounded(Math.min(...ratios), 2)}–${rounded(Math.max(...ratios), 2)})`;
  return `${rounded(median(ratios))}×${ratios.length > 1 ? range : ""}`;
}

const names = process.argv.length > 2 ? process.argv.slice(2) : [...SCENARIOS.keys()];
const unknown = names.find((name) => !SCENARIOS.has(name));
if (unknown !== undefined) {
  console.error(`There is no scenario ${JSON.stringify(unknown)}. Choose from: ${[...SCENARIOS.keys()].join(", ")}`);
  process.exit(2);
}

console.log("| Measure | ditcache | Compared with | Ratio | Goal |\n| --- | ---: | --- | ---: | --- |");
for (const name of names) {
  const space = new Workspace();
  const interrupt = (): void => void space.close().finally(() => process.exit(1));
  process.once("SIGINT", interrupt);
  try {
    for await (const figure of SCENARIOS.get(name)?.(space) ?? []) console.log(rowOf(figure));
  } finally {
    await space.close();
    process.off("SIGINT", interrupt);
  }
}
