// Asks, changes and breaks things all at once, and has each answer checked as it comes.
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect } from "vitest";
import { SEED } from "../../support/seed.js";
import { eventually, range } from "../../support/sidecar.js";
import { AccessChecker } from "./access-checker.js";
import { startCluster, TIMES } from "./cluster.js";
import { bindReader, CALLED, isOutage, OVER_LDAP, PIPELINED } from "./questions.js";
import { SUBJECTS } from "./subjects.js";

/** For the feed's own delay, on a machine that this test keeps busy. */
const DELAY_MS = 750;
/** The bounds of docs/freshness.md. */
const FEED_BOUND_MS = TIMES.heartbeatMs + TIMES.timeoutMs + DELAY_MS;
const REDIS_BOUND_MS = TIMES.ttlMs + DELAY_MS;
const LIMITS = { staleBoundMs: FEED_BOUND_MS + TIMES.ttlMs + TIMES.staleIfErrorMs, recoveryMs: 4000 };
const MAX_FAULTS_FOUND = 20;
const BURST = 64;

/** Each loop draws from a sequence of its own, so that a seed gives the same changes and faults whatever the timing. */
function randomFor(loop: number) {
  const draws = fc.sample(fc.noBias(fc.nat({ max: 2 ** 30 })), { seed: SEED + loop, numRuns: 10_007 });
  let at = 0;
  const below = (limit: number) => draws[at++ % draws.length] % limit;
  return { below, pick: (items) => items[below(items.length)] };
}

/** Each fault resolves once it has been mended. Faults on different `parts` may overlap. */
function faultsOf({ provider, replica, replication, redis, nodes }) {
  const breakLinks = (links, how) => async (ms) => {
    for (const link of links)
      how === "refuses" ? Object.assign(link, { isRefusing: true }).cut() : Object.assign(link, { isMute: true });
    await sleep(ms);
    for (const link of links) Object.assign(link, { isRefusing: false }).cut();
  };
  const restart = (server, signal) => async (ms) => {
    await server.stop(signal);
    await sleep(ms / 2);
    await server.start();
  };
  const signals = ["SIGKILL", "SIGTERM"];
  return [
    ...nodes.flatMap((node) => {
      const { index, toProvider, toReplica, toRedis } = node;
      const links = {
        provider: [toProvider],
        replica: [toReplica],
        directory: [toProvider, toReplica],
        Redis: [toRedis],
      };
      const ofLinks = Object.entries(links).flatMap(([to, cut]) =>
        ["refuses", "is silent"].map((how) => ({
          ...{ name: `the link of sidecar ${index} to ${to} ${how}`, parts: cut, run: breakLinks(cut, how) },
          disturbs: to === "Redis" ? undefined : index,
        })),
      );
      const ofProcess = signals.map((signal) => ({
        name: `sidecar ${index} gets ${signal}`,
        parts: [node],
        disturbs: index,
        run: restart(node, signal),
      }));
      const restartInOutage = {
        ...{
          name: `sidecar ${index} is killed while it is cut off`,
          parts: [node, ...links.directory],
          disturbs: index,
        },
        run: (ms) => Promise.all([breakLinks(links.directory, "refuses")(ms + 2000), restart(node, "SIGKILL")(0)]),
      };
      const pause = {
        ...{ name: `sidecar ${index} is paused`, parts: [node], disturbs: index },
        async run(ms) {
          node.sidecar.child.kill("SIGSTOP");
          await sleep(ms + 2000);
          node.sidecar.child.kill("SIGCONT");
        },
      };
      return [...ofLinks, ...ofProcess, restartInOutage, pause];
    }),
    ...Object.entries({ provider, replica }).flatMap(([name, server]) =>
      signals.map((signal) => ({
        name: `the ${name} gets ${signal}`,
        parts: [server],
        disturbs: "all",
        run: restart(server, signal),
      })),
    ),
    { name: "replication is cut", parts: [replication], run: breakLinks([replication], "refuses") },
    { name: "Redis is killed", parts: [redis], run: restart({ stop: redis.kill, start: redis.start }, "SIGKILL") },
  ];
}

/** Runs until `isEnough(counts)`, or until it has found several faults. `upstream` adds to the sidecars' settings. */
export async function runHistory(isEnough, { upstream = {}, faultLoops = 3 } = {}) {
  const cluster = await startCluster(upstream);
  const checker = new AccessChecker(SUBJECTS.length, LIMITS);
  const [found, events, reported] = [[], [], new Set()];
  const counts = Object.assign(checker.counts, { faults: 0, changes: 0, unanswered: 0, byQuestion: {} });
  let isOver = false;
  const goesOn = () => !isOver && !isEnough(counts) && found.length < MAX_FAULTS_FOUND;
  const now = () => performance.now();
  const note = (event: string) => events.push(`${Math.round(now())} ${event}`);

  async function ask(node, client, { name, readsEntry, ask }, subject, sign) {
    const start = now();
    const isNear = client === node.near;
    const answer = await ask(client, subject, sign).catch((error) => {
      if (!isOutage(error)) found.push(`${Math.round(start)} sidecar ${node.index}, ${name}: ${error.stack}`);
    });
    if (answer === undefined) return void counts.unanswered++;
    const boundMs =
      (readsEntry && node.mode === "on_demand" ? REDIS_BOUND_MS : FEED_BOUND_MS) + (isNear ? TIMES.maxSilenceMs : 0);
    const { checked } = counts;
    const fault = checker.faultOf({
      ...answer,
      subject: subject.index,
      start,
      end: now(),
      sidecar: node.index,
      boundMs,
    });
    const question = `${name}${isNear ? " with a near cache" : ""}`;
    counts.byQuestion[question] = (counts.byQuestion[question] ?? 0) + counts.checked - checked;
    // One line for each wrong verdict, however often it is repeated.
    if (fault !== undefined && reported.size < reported.add(`${node.index} ${subject.uid} ${answer.grants}`).size)
      found.push(
        `${Math.round(start)} sidecar ${node.index}, ${question} (${sign.type}, ${answer.mark}) of ${subject.uid}, who ${subject.kind}: ${fault}`,
      );
    return answer;
  }

  async function callerLoop(node, clientOf, questions, burst, pauseMs, { pick }) {
    for (; goesOn(); await sleep(pauseMs)) {
      const client = node.isUp ? await clientOf() : undefined;
      const subjects = range(client === undefined ? 0 : burst).map(() => pick(SUBJECTS));
      const answers = await Promise.all(
        subjects.map((subject) => ask(node, client, pick(questions), subject, pick(subject.signs))),
      );
      if (!answers.some(Boolean)) await sleep(20);
    }
  }

  function ldapOf(node) {
    let ldap: Awaited<ReturnType<typeof bindReader>>;
    return async () => {
      if (!ldap?.isConnected) ldap = await bindReader(node.ldapUrl, cluster.provider, (fault) => found.push(fault));
      return ldap;
    };
  }

  async function changeLoop({ pick }) {
    for (; goesOn(); await sleep(400)) {
      const subject = pick(SUBJECTS);
      const grants = !cluster.wanted[subject.index];
      note(`${subject.uid} ${grants ? "regains" : "loses"} access`);
      const done = checker.change(subject.index, grants, now());
      await cluster.change(subject, grants);
      done(now());
      counts.changes++;
    }
  }

  const [faults, broken] = [faultsOf(cluster), new Set()];
  async function faultLoop({ pick, below }) {
    while (goesOn()) {
      await sleep(below(2500));
      // One in ten outlasts ttl plus stale_if_error.
      const [{ name, parts, disturbs, run }, ms] = [pick(faults), below(10) === 0 ? 9000 : below(2500)];
      if (parts.some((part) => broken.has(part))) continue;
      for (const part of parts) broken.add(part);
      note(name);
      const mended = disturbs === undefined ? undefined : checker.disturb(disturbs, now());
      await run(ms);
      mended?.(now());
      note(`mended: ${name}`);
      for (const part of parts) broken.delete(part);
      counts.faults++;
    }
  }

  const loops = [
    changeLoop,
    ...range(faultLoops).map(() => faultLoop),
    ...cluster.nodes.flatMap((node) => [
      (random) => callerLoop(node, () => node.client, PIPELINED, BURST, 8, random),
      (random) => callerLoop(node, () => node.near, PIPELINED, BURST / 4, 20, random),
      (random) => callerLoop(node, () => node.client, CALLED, 1, 30, random),
      (random) => callerLoop(node, ldapOf(node), OVER_LDAP, 4, 20, random),
    ]),
  ];
  await Promise.all(loops.map((loop, i) => loop(randomFor(i)).finally(() => (isOver = true))));

  // A sidecar that marked everything stale, or answered nothing, would have passed so far.
  for (const node of found.length === 0 ? cluster.nodes : []) {
    const ldap = ldapOf(node);
    for (const subject of SUBJECTS) {
      await eventually(async () => {
        const askAll = (client, questions) =>
          questions.map((each) => ask(node, client, each, subject, subject.signs.at(-1)));
        const answers = await Promise.all([
          ...askAll(node.client, [...PIPELINED, ...CALLED]),
          ...askAll(await ldap(), OVER_LDAP),
        ]);
        const right = { grants: cluster.wanted[subject.index], mark: expect.not.stringMatching("stale") };
        expect(answers).toEqual(answers.map(() => right));
      });
    }
  }
  await Promise.all(cluster.nodes.map((node) => node.stop("SIGKILL")));
  return { counts, faults: [...found, ...cluster.crashes], events };
}
