import { writeFileSync } from "node:fs";
import { loadavg } from "node:os";
import { join } from "node:path";
import { SYSTEM_PYTHON } from "../peers/python.js";
import { Sidecar } from "../peers/sidecar.js";
import { type Slapd, searchCountOf, startPcache, startSlapd } from "../peers/slapd.js";
import { check, numbers, person, SUFFIX, writeLdif } from "../people.js";
import { type Figure, median } from "../rounds.js";
import { freePort, type Program, type Workspace } from "../workspace.js";

const PEOPLE = 10_000;
const NAMES = 2000;
const WARM_UPS = 4;
const ROUNDS = 7;
const MODES = ["on_demand", "mirror"];

interface Server {
  readonly name: string;
  readonly url: string;
  readonly program: Program;
}

/** For each server, the microseconds that a search took in each round. */
type Rounds = Record<string, { readonly time: number; readonly cpu: number }[]>;

export async function* listener(space: Workspace): AsyncGenerator<Figure> {
  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  const slapd = await startSlapd(space, ldif, "with indexes");
  const servers: Server[] = [
    { name: "slapd", url: slapd.reader.url, program: slapd.program },
    { name: "pcache", ...(await startPcache(space, slapd)) },
  ];
  for (const mode of MODES) {
    const url = `ldap://127.0.0.1:${await freePort()}`;
    const upstream = { ...slapd.login, mode, indexes: ["uid"] };
    const { program } = await Sidecar.start(space, { upstream, args: ["--ldap-listen", url] });
    servers.push({ name: mode, url, program });
  }

  await timeSearches(space, slapd, servers, WARM_UPS);
  const searchesBefore = await searchCountOf(slapd);
  const rounds = await timeSearches(space, slapd, servers, ROUNDS);
  // A cache that passed searches on would be no fair peer. The sidecars' own searches, such as heartbeats, count too.
  const passedOn = (await searchCountOf(slapd)) - searchesBefore - ROUNDS * NAMES;
  check(passedOn < (ROUNDS * NAMES) / 100, true);

  const valuesOf = (name: string, kind: "time" | "cpu"): number[] => (rounds[name] ?? []).map((round) => round[kind]);
  function beside(mode: string, name: string, kind: "time" | "cpu"): Pick<Figure, "unit" | "ours" | "peer"> {
    const [ours, theirs] = [valuesOf(mode, kind), valuesOf(name, kind)];
    const ratios = ours.map((value, round) => value / (theirs[round] as number));
    return { unit: "µs", ours: median(ours), peer: { name, value: median(theirs), ratios } };
  }
  for (const mode of MODES) {
    const measure = `Median time of \`(uid=x)\` from python-ldap, ${mode}`;
    for (const peer of ["slapd", "pcache"]) yield { measure, goal: "≤ 0.8×", ...beside(mode, peer, "time") };
    yield { measure: `Server CPU per search, ${mode}`, goal: "≤ 1×", ...beside(mode, "slapd", "cpu") };
  }
  yield { measure: "Searches that the three caches sent to slapd meanwhile", unit: "", ours: passedOn };
  yield { measure: "Load average over the last minute", unit: "", ours: loadavg()[0] as number };
}

/** `uid_search.py` says how it measures. */
async function timeSearches(space: Workspace, slapd: Slapd, servers: Server[], rounds: number): Promise<Rounds> {
  const path = join(space.directory(), "settings.json");
  const settings = {
    ...slapd.reader,
    base: SUFFIX,
    rounds,
    servers: servers.map(({ name, url, program }) => ({ name, url, pid: program.pid })),
    people: numbers(0, NAMES).map((i) => person((i * PEOPLE) / NAMES)),
  };
  writeFileSync(path, JSON.stringify(settings));
  const output = await space.run(SYSTEM_PYTHON, ["bench/peers/uid_search.py", path]);
  return JSON.parse(/figures (.+)/.exec(output)?.[1] ?? "") as Rounds;
}
