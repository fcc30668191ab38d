// A small directory, and sidecars whose answers about it are compared with ldapsearch's.
import { expect } from "vitest";
import { ChangeType } from "../../src/gen/ditcache/v1/entry_cache.js";
import { clientAt } from "./client.js";
import { SUFFIX } from "./directory-server.js";
import { scrape } from "./metrics.js";
import { eventually, startSidecar } from "./sidecar.js";

export const MODES = ["on_demand", "mirror"];
const ATTRIBUTES = ["objectClass", "uid", "cn", "description", "member", "memberOf"];
const GROUP = `cn=admins,${SUFFIX}`;
export const user = (uid) => `uid=${uid},${SUFFIX}`;
const person = (uid) => `dn: ${user(uid)}\nobjectClass: inetOrgPerson\nuid: ${uid}\ncn: c\nsn: s\ndescription: old\n`;
const DNS = [GROUP, ...["kept", "edited", "deleted", "demoted", "renamed", "moved", "added"].map(user)];
const FILTERS = ["(objectClass=*)", "(description=old)", `(memberOf=${GROUP})`, `(member=${user("demoted")})`];

export const LDIF = [
  ...["kept", "edited", "deleted", "demoted", "renamed"].map(person),
  `dn: ${GROUP}\nobjectClass: groupOfNames\ncn: admins\nmember: ${user("kept")}\nmember: ${user("demoted")}\n`,
].join("\n");

export const setDescription = (dn, text) =>
  `dn: ${dn}\nchangetype: modify\nreplace: description\ndescription: ${text}\n`;

/** One change of each kind to `LDIF`. Together they alter the result of every search that is compared. */
export const CHANGES = [
  `dn: ${user("deleted")}\nchangetype: delete\n`,
  `dn: ${GROUP}\nchangetype: modify\ndelete: member\nmember: ${user("demoted")}\n`,
  `dn: ${user("renamed")}\nchangetype: modrdn\nnewrdn: uid=moved\ndeleteoldrdn: 1\n`,
  person("added"),
  setDescription(user("edited"), "new"),
].join("\n");

const canonical = ({ dn, attributes }) =>
  `${dn} ${attributes.flatMap(({ name, values }) => values.map((value) => `${name.toLowerCase()}=${value}`)).sort()}`;

/** What ldapsearch gets from a server, in the form of a follower's `answers`. */
export async function answersOf(server) {
  const results = await Promise.all(FILTERS.map((filter) => server.search(SUFFIX, filter, ATTRIBUTES)));
  const gets = DNS.map((dn) => results[0].filter((entry) => entry.dn === dn).map(canonical)[0] ?? `${dn} is absent`);
  return { gets, searches: results.map((entries) => entries.map(canonical).sort()), doubts: [] };
}

/** A sidecar with a watcher. Nothing expires in it, so only its feed can bring it up to date. */
export async function startFollower(server, mode: string, urls: string[]) {
  const lasting = { ttl: "1h", negative_ttl: "1h", heartbeat: "100ms" };
  const upstream = { ...server.login, ...lasting, urls, mode, base_dn: SUFFIX, attributes: ATTRIBUTES };
  const sidecar = await startSidecar({ config: { upstream } });
  const client = clientAt(sidecar.address);
  const untilFeedIs = (state) =>
    eventually(async () => {
      const whole = mode === "mirror" && state === "live" && { ditcache_upstream_mirror_whole: 1 };
      expect(await scrape(sidecar)).toMatchObject({ [`ditcache_upstream_feed_state{state="${state}"}`]: 1, ...whole });
    });
  await untilFeedIs("live");

  const watch = client.watch(SUFFIX);
  // Every watch begins with a RESET, which is not counted.
  await watch.next();
  const follower = {
    untilFeedIs,
    resetsWatched: 0,
    /** The URLs of the servers that it has used, in order. */
    serversUsed: () => sidecar.logs().flatMap(({ msg, url }) => (msg === "connected to the directory" ? [url] : [])),
    /** Asking also caches them. `doubts` lists the answers that were marked stale or incomplete. */
    async answers() {
      const [gets, searches, doubts] = [[], [], []];
      for (const dn of DNS) {
        const { cached, absent, stale } = await client.lookUp(dn);
        gets.push(cached ? canonical(cached.entry) : `${dn} is ${absent ? "absent" : "unknown"}`);
        if (cached?.stale || stale) doubts.push(dn);
      }
      for (const filter of FILTERS) {
        const search = client.search(SUFFIX, { filter });
        searches.push((await search.toArray()).map(canonical).sort());
        if (search.stale || !search.complete) doubts.push(filter);
      }
      return { gets, searches, doubts };
    },
    async untilAnswersAre(expected) {
      await eventually(async () => expect(await follower.answers()).toEqual(expected));
    },
  };
  async function countResets() {
    for await (const { type } of watch) if (type === ChangeType.CHANGE_TYPE_RESET) follower.resetsWatched++;
  }
  // The watch fails when the test's end closes the client.
  countResets().catch(() => {});
  return follower;
}
