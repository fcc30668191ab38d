import { loadavg } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Attribute, Change, type Client, EqualityFilter, type Filter, OrFilter } from "ldapts";
import { connect, type DitcacheClient } from "../../src/client/index.js";
import {
  DIVISIONS,
  divisionDn,
  divisionsOf,
  GROUPS_BASE,
  LEVELS,
  PEOPLE,
  PROJECTS,
  projectDn,
  projectsOf,
  writeOrganization,
} from "../organization.js";
import { Python } from "../peers/python.js";
import { Sidecar } from "../peers/sidecar.js";
import { connectAsReader, type Slapd, searchCountOf, startSlapd } from "../peers/slapd.js";
import { anyBelow, check, numbers, personDn, SUFFIX, uidOf } from "../people.js";
import { compare, concurrently, cpuOf, type Figure, median, millisecondsOf, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

/** Every tenth person is asked about. The changes concern the others. */
const ACTIVE_STRIDE = 10;
const ACTIVE = PEOPLE / ACTIVE_STRIDE;
const CALLERS = 64;
const CHANGES = 100;
const CHANGE_INTERVAL_MS = 100;
const SETTLE_MS = 500;
const MAX_POLLS = 100;

interface Question {
  readonly name: string;
  readonly group: string;
  readonly isMember: boolean;
}

/** Resolves with whether the user is in the group, or with undefined if there is no such user. */
type Ask = (name: string, group: string) => Promise<boolean | undefined>;

/** For each active person, one of their divisions and one drawn at random, which is seldom theirs. */
function makeQuestions(): Question[] {
  return numbers(0, ACTIVE).flatMap((i) => {
    const own = divisionsOf(i * ACTIVE_STRIDE);
    return [own[anyBelow(own.length)] as number, anyBelow(DIVISIONS)].map((division) => ({
      // As an application has them after parsing a request: flat strings, not ropes.
      name: Buffer.from(uidOf(i * ACTIVE_STRIDE)).toString(),
      group: Buffer.from(divisionDn(division)).toString(),
      isMember: own.includes(division),
    }));
  });
}

export async function* identity(space: Workspace): AsyncGenerator<Figure> {
  const ldif = join(space.directory(), "organization.ldif");
  await writeOrganization(ldif);
  const [slapd, python] = await Promise.all([startSlapd(space, ldif, "with indexes"), Python.prepare(space)]);
  const questions = makeQuestions();

  for (const mode of ["on_demand", "mirror"]) {
    const sidecar = await Sidecar.start(space, { upstream: { ...slapd.login, mode } });
    const ours = askingSidecar(sidecar.client);
    await askAboutEveryone(ours, questions);
    if (mode === "on_demand") yield* speeds(space, { sidecar, slapd, python, ours, questions });
    yield* amidChanges(mode, sidecar, slapd, ours, questions);
    await sidecar.stop();
  }
}

interface Contest {
  readonly sidecar: Sidecar;
  readonly slapd: Slapd;
  readonly python: Python;
  readonly ours: Ask;
  readonly questions: readonly Question[];
}

async function* speeds(space: Workspace, contest: Contest): AsyncGenerator<Figure> {
  const { sidecar, slapd, python, ours, questions } = contest;
  const peer = askingDirectory(await connectAsReader(space, slapd));
  const peerName = "Four searches through ldapts";
  const anyQuestion = (): Question => questions[anyBelow(questions.length)] as Question;
  const crowd = (ask: Ask, checksEach: number): Promise<void> =>
    concurrently(CALLERS, () => repeat(checksEach, () => verify(ask, anyQuestion())));

  function latency(ask: Ask, count: number): Trial {
    return async () => {
      const times: number[] = [];
      await repeat(count, async () => times.push(await millisecondsOf(() => verify(ask, anyQuestion()))));
      return 1000 * median(times);
    };
  }

  function rate(ask: Ask, checksEach: number): Trial {
    return async () => (1000 * CALLERS * checksEach) / (await millisecondsOf(() => crowd(ask, checksEach)));
  }

  function fromPython(kind: "ditcache" | "ldap"): Trial {
    const directory = { ...slapd.reader, usersBase: SUFFIX, groupsBase: GROUPS_BASE, levels: LEVELS };
    return () =>
      python.timeChecks(kind, { ...directory, address: sidecar.address, questions: numbers(0, 800).map(anyQuestion) });
  }

  yield compare({
    measure: "Median time of a check, one caller",
    unit: "µs",
    goal: "≤ 0.3×",
    ours: latency(ours, 3000),
    peerName,
    peer: latency(peer, 600),
  });
  const nearCached = connect(sidecar.address, { nearCache: { maxEntries: questions.length } });
  for (const question of questions) await verify(askingSidecar(nearCached), question);
  yield compare({
    measure: "Median time of a repeated check, with a near cache",
    unit: "µs",
    goal: "≤ 0.05×",
    ours: latency(askingSidecar(nearCached), 3000),
    peerName,
    peer: latency(peer, 600),
  });
  nearCached.close();
  yield compare({
    measure: "Checks a second, 64 callers",
    unit: "/s",
    goal: "≥ 25×",
    ours: rate(ours, 400),
    peerName,
    peer: rate(peer, 16),
  });
  yield compare({
    measure: "Server CPU per check, 64 callers",
    unit: "µs",
    ours: async () => (await cpuOf(sidecar.program, () => crowd(ours, 400))) / (CALLERS * 400),
    peerName: "slapd",
    peer: async () => (await cpuOf(slapd.program, () => crowd(peer, 16))) / (CALLERS * 16),
    rounds: 5,
    warmUps: 0,
  });
  yield compare({
    measure: "Median time of a check from Python, over `Pipeline`",
    unit: "µs",
    goal: "≤ 1×",
    ours: fromPython("ditcache"),
    peerName: "Four searches through python-ldap",
    peer: fromPython("ldap"),
    warmUps: 0,
  });
  yield { measure: "Load average over the last minute", unit: "", ours: loadavg()[0] as number };
}

function askingSidecar(client: DitcacheClient): Ask {
  return async (name, group) => (await client.getUser(name, { attributes: ["1.1"], amongGroups: [group] }))?.isMember;
}

/** The fewest searches that give the answer: one for the user, and one for each level, of which it knows the number. */
function askingDirectory(ldap: Client): Ask {
  async function find(base: string, filter: Filter): Promise<string[]> {
    return (await ldap.search(base, { filter, attributes: ["1.1"] })).searchEntries.map(({ dn }) => dn);
  }
  return async (name, group) => {
    let level = await find(SUFFIX, new EqualityFilter({ attribute: "uid", value: name }));
    if (level.length !== 1) return undefined;
    for (let depth = 0; depth < LEVELS; depth++) {
      const filters = level.map((value) => new EqualityFilter({ attribute: "member", value }));
      level = await find(GROUPS_BASE, new OrFilter({ filters }));
      if (level.includes(group)) return true;
    }
    return false;
  };
}

/**
 * slapd counts the searches, and each that a check sends counts as a check that reached the directory. First the changes
 * and the checks take turns, which tells their searches apart exactly. Then they run together, and only the sidecar
 * can tell which searches were for checks. The worse of the two counts is reported.
 */
async function* amidChanges(
  mode: string,
  sidecar: Sidecar,
  slapd: Slapd,
  ask: Ask,
  questions: readonly Question[],
): AsyncGenerator<Figure> {
  async function searchesDuring(work: () => Promise<unknown>): Promise<number> {
    const before = await searchCountOf(slapd);
    await work();
    await sleep(SETTLE_MS);
    // Reading the count is a search too.
    return (await searchCountOf(slapd)) - before - 1;
  }
  const share = ACTIVE / CHANGES;
  const checkShare = (turn: number): Promise<void> =>
    repeat(share, (i) => verify(ask, questions[2 * (turn * share + i)] as Question));

  const forChanges = await searchesDuring(() => paced((turn) => changeSomething(slapd.client, turn)));
  const forChecks = await searchesDuring(() => askAboutEveryone(ask, questions));
  const lookupsBefore = await sidecar.metric("ditcache_upstream_lookups_total");
  const forBoth = await searchesDuring(() =>
    Promise.all([paced((turn) => changeSomething(slapd.client, turn)), paced(checkShare)]),
  );
  const lookups = (await sidecar.metric("ditcache_upstream_lookups_total")) - lookupsBefore;
  await expectToFollowChanges(slapd.client, ask);

  const checks = `${ACTIVE.toLocaleString("en")} checks`;
  yield {
    measure: `Checks that do not reach the directory, ten changes a second, ${mode}`,
    unit: "%",
    goal: "> 99 %",
    ours: 100 * (1 - Math.max(forChecks, lookups) / ACTIVE),
  };
  yield { measure: `Searches for ${CHANGES} changes alone, ${mode}`, unit: "", ours: forChanges };
  yield { measure: `Searches for ${checks} after them, ${mode}`, unit: "", ours: forChecks };
  yield { measure: `Searches for both together, ${mode}`, unit: "", ours: forBoth };
  yield { measure: `Those that the sidecar sent for the checks, ${mode}`, unit: "", ours: lookups };
}

async function paced(step: (turn: number) => Promise<void>): Promise<void> {
  const startedAt = performance.now();
  await repeat(CHANGES, async (turn) => {
    await step(turn);
    await sleep(Math.max(0, startedAt + (turn + 1) * CHANGE_INTERVAL_MS - performance.now()));
  });
}

/** The people who have joined or left a project, so that none does so twice. */
const moved = new Set<number>();

/** Someone who is never asked about gets a new title, or joins or leaves a project, which active people are in too. */
async function changeSomething(admin: Client, turn: number): Promise<void> {
  let person = anyBelow(PEOPLE);
  while (person % ACTIVE_STRIDE === 0 || moved.has(person)) person = anyBelow(PEOPLE);
  if (turn % 2 === 0) return modify(admin, personDn(person), "replace", "title", `Engineer ${turn}`);
  moved.add(person);
  const own = projectsOf(person);
  if (turn % 4 === 1) return modify(admin, projectDn(own[0] as number), "delete", "member", personDn(person));
  let other = anyBelow(PROJECTS);
  while (own.includes(other)) other = anyBelow(PROJECTS);
  return modify(admin, projectDn(other), "add", "member", personDn(person));
}

/** A sidecar that heard of no changes would get a perfect score. */
async function expectToFollowChanges(admin: Client, ask: Ask): Promise<void> {
  const group = divisionDn(numbers(0, DIVISIONS).find((division) => !divisionsOf(0).includes(division)) as number);
  for (const operation of ["add", "delete"] as const) {
    await modify(admin, group, operation, "member", personDn(0));
    for (let polls = 0; (await ask(uidOf(0), group)) !== (operation === "add"); polls++) {
      check(polls < MAX_POLLS, true);
      await sleep(20);
    }
  }
}

function modify(admin: Client, dn: string, operation: Change["operation"], type: string, value: string): Promise<void> {
  return admin.modify(dn, new Change({ operation, modification: new Attribute({ type, values: [value] }) }));
}

async function askAboutEveryone(ask: Ask, questions: readonly Question[]): Promise<void> {
  let next = 0;
  await concurrently(CALLERS, async () => {
    while (next < ACTIVE) await verify(ask, questions[2 * next++ + 1] as Question);
  });
}

async function verify(ask: Ask, { name, group, isMember }: Question): Promise<void> {
  check(await ask(name, group), isMember);
}
