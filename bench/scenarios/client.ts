import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type ConnectOptions, connect } from "../../src/client/index.js";
import { decodeEntry } from "../../src/wire/encoded-entry.js";
import { startRedis } from "../peers/redis.js";
import { Sidecar } from "../peers/sidecar.js";
import { startSlapd } from "../peers/slapd.js";
import { anyBelow, check, numbers, personDn, SUFFIX, writeLdif } from "../people.js";
import {
  compare,
  concurrently,
  type Figure,
  median,
  millisecondsOf,
  percentile,
  repeat,
  type Trial,
} from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const CALLERS = 64;
/** The people who are read again and again. */
const REPEATED = 10_000;
const CHANGES = 500;

/** Made beforehand, since making one takes a good share of the time of a hit in the near cache. */
const DNS = numbers(0, PEOPLE).map((i) => Buffer.from(personDn(i)).toString());

/** Resolves with the DN of the decoded entry. */
type Read = (dn: string) => Promise<string | undefined>;

export async function* client(space: Workspace): AsyncGenerator<Figure> {
  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  const { client: ldap } = await startSlapd(space, ldif, "plain");
  const redis = (await startRedis(space, PEOPLE)).connect({ enableAutoPipelining: true });
  const sidecar = await Sidecar.start(space);
  await sidecar.fill(PEOPLE);
  function readWith(options: ConnectOptions): Read {
    const client = connect(sidecar.address, options);
    space.onClose(() => client.close());
    return async (dn) => (await client.getEntry(dn))?.entry.dn;
  }

  const ours = readWith({});
  const fromLdap: Read = async (dn) => (await ldap.search(dn, { scope: "base" })).searchEntries[0]?.dn;
  const fromRedis: Read = async (dn) => decodeEntry((await redis.getBuffer(dn)) as Buffer).dn;
  const ldapName = "OpenLDAP base search through ldapts";
  const manyCallers = { measure: "Decoded entries a second, 64 callers", unit: "/s", ours: throughput(ours, 1000) };

  yield compare({
    measure: "Median latency, one caller",
    unit: "µs",
    ours: latency(ours),
    peerName: ldapName,
    peer: latency(fromLdap),
  });
  yield compare({
    measure: "Median latency, one caller, `busyWait: true`",
    unit: "µs",
    goal: "≤ 0.8×",
    ours: latency(readWith({ busyWait: true })),
    peerName: ldapName,
    peer: latency(fromLdap),
  });
  const nearCached = readWith({ nearCache: { maxEntries: REPEATED } });
  await repeat(REPEATED, (i) => nearCached(personDn(i)));
  yield compare({
    measure: "Median latency of a repeated get, with a near cache",
    unit: "µs",
    goal: "≤ 0.05×",
    ours: latency(nearCached, REPEATED),
    peerName: ldapName,
    peer: latency(fromLdap, REPEATED),
  });
  yield compare({ ...manyCallers, goal: "≥ 6×", peerName: ldapName, peer: throughput(fromLdap, 150) });
  yield compare({
    ...manyCallers,
    goal: "≥ 1×",
    peerName: "ioredis with auto-pipelining",
    peer: throughput(fromRedis, 1000),
  });
  yield {
    measure: "From sending a put to reading it from another client's near cache, 99th percentile",
    unit: "ms",
    ours: percentile(await invalidationDelays(sidecar), 0.99),
  };
}

async function invalidationDelays({ address, client: writer }: Sidecar): Promise<number[]> {
  const reader = connect(address, { nearCache: { maxEntries: 1 } });
  const dn = `cn=changing,${SUFFIX}`;
  const readVersion = async (): Promise<string | undefined> =>
    (await reader.getEntry(dn))?.entry.attributes[0]?.values[0];
  const delays: number[] = [];
  await repeat(CHANGES, async (version) => {
    check(reader.nearCacheStats?.entries, Math.min(version, 1));
    const startedAt = performance.now();
    await writer.putEntry({ dn, attributes: [{ name: "description", values: [`${version}`] }] });
    while ((await readVersion()) !== `${version}`) {
      check(performance.now() < startedAt + 5000, true);
      await nextTurn();
    }
    delays.push(performance.now() - startedAt);
    // An answer that overlapped the invalidation is not kept.
    await readVersion();
  });
  reader.close();
  return delays;
}

async function readAny(read: Read, among: number = PEOPLE): Promise<void> {
  const dn = DNS[anyBelow(among)] as string;
  check(await read(dn), dn);
}

function latency(read: Read, among?: number): Trial {
  return async () => {
    const times: number[] = [];
    await repeat(4000, async () => times.push(await millisecondsOf(() => readAny(read, among))));
    return 1000 * median(times);
  };
}

function throughput(read: Read, readsEach: number): Trial {
  return async () => {
    const ms = await millisecondsOf(() => concurrently(CALLERS, () => repeat(readsEach, () => readAny(read))));
    return (1000 * CALLERS * readsEach) / ms;
  };
}
