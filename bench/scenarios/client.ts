import { join } from "node:path";
import { connect } from "../../src/client/index.js";
import { decodeEntry } from "../../src/wire/encoded-entry.js";
import { startRedis } from "../peers/redis.js";
import { Sidecar } from "../peers/sidecar.js";
import { startSlapd } from "../peers/slapd.js";
import { anyBelow, check, personDn, writeLdif } from "../people.js";
import { compare, concurrently, type Figure, median, millisecondsOf, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const CALLERS = 64;

/** Resolves with the DN of the decoded entry. */
type Read = (dn: string) => Promise<string | undefined>;

export async function* client(space: Workspace): AsyncGenerator<Figure> {
  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  const { client: ldap } = await startSlapd(space, ldif, "plain");
  const redis = (await startRedis(space, PEOPLE)).connect({ enableAutoPipelining: true });
  const sidecar = await Sidecar.start(space);
  await sidecar.fill(PEOPLE);
  const withoutBusyWait = connect(sidecar.address, { busyWait: false });
  space.onClose(() => withoutBusyWait.close());

  const ours: Read = async (dn) => (await sidecar.client.getEntry(dn))?.entry.dn;
  const fromLdap: Read = async (dn) => (await ldap.search(dn, { scope: "base" })).searchEntries[0]?.dn;
  const fromRedis: Read = async (dn) => decodeEntry((await redis.getBuffer(dn)) as Buffer).dn;
  const ldapName = "OpenLDAP base search through ldapts";
  const manyCallers = { measure: "Decoded entries a second, 64 callers", unit: "/s", ours: throughput(ours, 1000) };

  yield compare({
    measure: "Median latency, one caller",
    unit: "µs",
    goal: "≤ 0.8×",
    ours: latency(ours),
    peerName: ldapName,
    peer: latency(fromLdap),
  });
  yield compare({
    measure: "Median latency, one caller, `busyWait: false`",
    unit: "µs",
    ours: latency(async (dn) => (await withoutBusyWait.getEntry(dn))?.entry.dn),
    peerName: ldapName,
    peer: latency(fromLdap),
  });
  yield compare({ ...manyCallers, goal: "≥ 6×", peerName: ldapName, peer: throughput(fromLdap, 150) });
  yield compare({
    ...manyCallers,
    goal: "≥ 1×",
    peerName: "ioredis with auto-pipelining",
    peer: throughput(fromRedis, 1000),
  });
}

async function readAny(read: Read): Promise<void> {
  const dn = personDn(anyBelow(PEOPLE));
  check(await read(dn), dn);
}

function latency(read: Read): Trial {
  return async () => {
    const times: number[] = [];
    await repeat(4000, async () => times.push(await millisecondsOf(() => readAny(read))));
    return 1000 * median(times);
  };
}

function throughput(read: Read, readsEach: number): Trial {
  return async () => {
    const ms = await millisecondsOf(() => concurrently(CALLERS, () => repeat(readsEach, () => readAny(read))));
    return (1000 * CALLERS * readsEach) / ms;
  };
}
