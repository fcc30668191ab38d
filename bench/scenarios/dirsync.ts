import { setTimeout as sleep } from "node:timers/promises";
import { Attribute, Change, Client } from "ldapts";
import { pino } from "pino";
import { EVERY_ENTRY } from "../../src/ldap/filter/filter-parser.js";
import { standardSchema as schema } from "../../src/ldap/schema/schema.js";
import { LdapClient } from "../../src/sources/directory/client/ldap-client.js";
import { searchChanges } from "../../src/sources/directory/feeds/dirsync/dirsync-search.js";
import { FeedConnection } from "../../src/sources/directory/feeds/feed-connection.js";
import { ADMINISTRATOR, addEntry, addUnit, DOMAIN, type Samba, startSamba } from "../../test/support/samba.js";
import { Sidecar } from "../peers/sidecar.js";
import { check, numbers } from "../people.js";
import { type Figure, median, millisecondsOf, percentile, repeat } from "../rounds.js";
import { cpuMicrosecondsOf, type Workspace } from "../workspace.js";

const PEOPLE = 2000;
const WRITERS = 10;
const CHANGES_EACH = 30;
const POLL_INTERVAL_MS = 1000;
const READ_INTERVAL_MS = 5;
const MAX_READS = 10_000;
const IDLE_SECONDS = 20;
const UNIT = `OU=People,${DOMAIN}`;
const dnOf = (i: number): string => `CN=person${i},${UNIT}`;

type SetTitle = (i: number, title: string) => Promise<void>;

export async function* dirsync(space: Workspace): AsyncGenerator<Figure> {
  const samba = await startSamba();
  space.onClose(() => samba.close());
  await samba.change(
    addUnit(UNIT),
    numbers(0, PEOPLE).map((i) => addEntry(dnOf(i), { objectClass: "contact" })),
  );
  const admin = new Client({ url: samba.url });
  space.onClose(() => admin.unbind());
  await admin.bind(ADMINISTRATOR, samba.password);
  const setTitle: SetTitle = (i, title) =>
    admin.modify(
      dnOf(i),
      new Change({ operation: "replace", modification: new Attribute({ type: "title", values: [title] }) }),
    );

  const pollMs = await timeOfOnePoll(samba, setTitle);
  yield { measure: "Samba's time for one poll that finds one change, median", unit: "ms", ours: pollMs };
  const cpuAlone = await idleCpuOf(samba);

  for (const mode of ["on_demand", "mirror"]) {
    const startedAt = performance.now();
    const sidecar = await Sidecar.start(space, { upstream: { ...samba.login, base_dn: DOMAIN, mode } });
    await sidecar.program.waitForOutput(/"feed":"dirsync"/);
    if (mode === "on_demand") {
      yield { measure: "Start-up, until the feed is live", unit: "ms", ours: performance.now() - startedAt };
      yield { measure: "Samba's CPU for one idle sidecar", unit: "ms/s", ours: (await idleCpuOf(samba)) - cpuAlone };
    }
    const delays = await Promise.all(numbers(0, WRITERS).map((i) => delaysOfChanges(sidecar, setTitle, i, mode)));
    yield {
      measure: `From Samba's answer to a change to reading it, ${mode}, 99th percentile`,
      unit: "ms",
      goal: `≤ ${Math.round(POLL_INTERVAL_MS + pollMs + 100).toLocaleString("en")} ms`,
      ours: percentile(delays.flat(), 0.99),
    };
    await sidecar.stop();
  }
}

async function delaysOfChanges({ client }: Sidecar, setTitle: SetTitle, i: number, mode: string): Promise<number[]> {
  const readTitle = async (): Promise<string | undefined> =>
    (await client.getEntry(dnOf(i), { attributes: ["title"] }))?.entry.attributes[0]?.values[0];
  const delays: number[] = [];
  await repeat(CHANGES_EACH, async (serial) => {
    const title = `${mode} ${serial}`;
    await readTitle();
    // So that changes fall evenly between the polls.
    await sleep(Math.random() * POLL_INTERVAL_MS);
    await setTitle(i, title);
    const changedAt = performance.now();
    for (let reads = 0; (await readTitle()) !== title; reads++) {
      check(reads < MAX_READS, true);
      await sleep(READ_INTERVAL_MS);
    }
    delays.push(performance.now() - changedAt);
  });
  return delays;
}

/** The sidecar's own request, sent from here as the same account. */
async function timeOfOnePoll({ url, bindDn, passwordFile }: Samba, setTitle: SetTitle): Promise<number> {
  const login = { urls: [url], bindDn, bindPasswordFile: passwordFile, timeoutMs: 60_000, maxRequests: 1 };
  const noTls = { startTls: false, caFile: undefined, certFile: undefined, keyFile: undefined, certSubject: undefined };
  const client = new LdapClient({ ...login, ...noTls }, schema, pino({ level: "silent" }));
  const connection = new FeedConnection(await client.servers.connect(), login.timeoutMs, schema);
  let cookie: Buffer | undefined;
  async function poll(): Promise<number> {
    let count = 0;
    cookie = await searchChanges({ connection, schema }, { root: DOMAIN, filter: EVERY_ENTRY, cookie }, function* () {
      count++;
      yield;
    });
    return count;
  }
  await poll();
  const times: number[] = [];
  await repeat(50, async (i) => {
    await setTitle(i, "polled");
    times.push(await millisecondsOf(async () => check(await poll(), 1)));
  });
  client.close();
  return median(times);
}

/** In milliseconds for each second. */
async function idleCpuOf({ pid }: Samba): Promise<number> {
  const before = cpuMicrosecondsOf(pid);
  await sleep(1000 * IDLE_SECONDS);
  return (cpuMicrosecondsOf(pid) - before) / 1000 / IDLE_SECONDS;
}
