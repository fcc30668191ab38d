// Changes a random graph of groups on real servers. Nothing expires, so only the feed can correct an answer.
import fc from "fast-check";
import { Client } from "ldapts";
import { expect, onTestFinished, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { MODES } from "../support/followers.js";
import { scrape } from "../support/metrics.js";
import {
  addEntry,
  addUser,
  DISABLED,
  DOMAIN,
  deleteEntry,
  ENABLED,
  modifyEntry,
  renameEntry,
  SAMBA_START_TIMEOUT_MS,
  startSamba,
} from "../support/samba.js";
import { scaled } from "../support/seed.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

/** Few, so that changes collide and a deleted entry's name is soon used again. */
const [USERS, GROUPS] = [range(4).map((i) => `u${i}`), range(9).map((i) => `g${i}`)];
const UIDS = ["'01'B", "'10'B"];
const ATTRIBUTES = [
  ...["objectClass", "cn", "uid", "sAMAccountName", "description", "member", "uniqueMember", "memberUid", "gidNumber"],
  ...["x500UniqueIdentifier", "primaryGroupID", "objectSid", "shadowExpire", "nsAccountLock", "userAccountControl"],
];
const GROUP_FILTER = `(&(|${["groupOfNames", "groupOfUniqueNames", "posixGroup", "group"].map((name) => `(objectClass=${name})`).join("")})(!(description=off)))`;

const attributeOf = (entry, wanted) => entry.attributes.find(({ name }) => name.toLowerCase() === wanted.toLowerCase());
const valuesOf = (entry, name) => attributeOf(entry, name)?.values ?? [];
const ridOf = (entry) => {
  const sid = attributeOf(entry, "objectSid")?.binaryValues[0];
  return sid && `${sid.readUInt32LE(sid.length - 4)}`;
};
const toggle = (entry, name, value) =>
  modifyEntry(entry.dn, valuesOf(entry, name).includes(value) ? "delete" : "add", { [name]: value });
const replace = (entry, attributes) => modifyEntry(entry.dn, "replace", attributes);

/** The plain model: "disabled", undefined for no user, or each group with its distance from the user. */
function modelOf(name, { users, groups }) {
  const user = users.find((each) => ["uid", "sAMAccountName"].some((type) => valuesOf(each, type).includes(name)));
  if (user === undefined) return undefined;
  const offs = { shadowExpire: "1", nsAccountLock: "true", userAccountControl: `${DISABLED}` };
  if (Object.entries(offs).some(([type, value]) => valuesOf(user, type).includes(value))) return "disabled";
  const shares = (group, type, values) => valuesOf(group, type).some((value) => values.includes(value));
  const lists = (group, entry) =>
    shares(group, "member", [entry.dn]) ||
    shares(group, "uniqueMember", [
      entry.dn,
      ...valuesOf(entry, "x500UniqueIdentifier").map((id) => `${entry.dn}#${id}`),
    ]);
  const holdsUser = (group) =>
    lists(group, user) ||
    shares(group, "memberUid", valuesOf(user, "uid")) ||
    shares(group, "gidNumber", valuesOf(user, "gidNumber")) ||
    valuesOf(user, "primaryGroupID").includes(ridOf(group));
  const counting = groups.filter((group) => !valuesOf(group, "description").includes("off"));
  const distances = {};
  for (let level = counting.filter(holdsUser), distance = 1; level.length > 0; distance++) {
    for (const { dn } of level) distances[dn] = distance;
    level = counting.filter((group) => !(group.dn in distances) && level.some((inner) => lists(group, inner)));
  }
  return distances;
}

async function answerOf({ identity }, name) {
  const { user, stale } = await identity.GetUser({ name });
  if (stale) return "stale";
  if (!user) return undefined;
  if (user.disabled && user.groups.length === 0) return "disabled";
  const distanceOf = ({ direct, via }) => (direct ? 1 : 1 + distanceOf(user.groups.find(({ dn }) => dn === via)));
  return Object.fromEntries(user.groups.map((group) => [group.dn, distanceOf(group)]));
}

/** The changes that differ between slapd and 389 on one side, and Active Directory on the other. */
function posixDialect(disable) {
  const [people, teams] = ["people", "groups"].map((name) => `ou=${name},${SUFFIX}`);
  const nobody = "cn=nobody";
  return {
    ...{ base: SUFFIX, people, teams, userRdn: "uid", groupRdn: "cn", disable },
    addUser: (uid, n) =>
      addEntry(`uid=${uid},${people}`, {
        ...{ objectClass: ["inetOrgPerson", "posixAccount", "shadowAccount"], uid, cn: "c", sn: "s" },
        ...{ uidNumber: 1, gidNumber: n % 3, homeDirectory: "/", x500UniqueIdentifier: UIDS[n % 2] },
      }),
    addGroup: (cn, n) =>
      addEntry(`cn=${cn},${teams}`, {
        cn,
        ...[
          { objectClass: "groupOfNames", member: nobody },
          { objectClass: "groupOfUniqueNames", uniqueMember: nobody },
          { objectClass: "posixGroup", gidNumber: n % 4 },
        ][n % 3],
      }),
    link(group, member, n) {
      const classes = valuesOf(group, "objectClass");
      if (classes.includes("posixGroup")) return toggle(group, "memberUid", valuesOf(member, "uid")[0] ?? "U0");
      if (classes.includes("groupOfNames")) return toggle(group, "member", member.dn);
      return toggle(group, "uniqueMember", n % 4 < 2 ? `${member.dn}#${UIDS[n % 2]}` : member.dn);
    },
    setPrimary: (user, _, n) => replace(user, { gidNumber: n % 4 }),
    filters: [
      `(uniqueMember=uid=u1,${people})`,
      "(&(objectClass=person)(gidNumber=1))",
      "(memberUid=u2)",
      "(objectClass=person)",
    ],
  };
}

function domainDialect() {
  const [people, teams] = ["people", "groups"].map((name) => `OU=${name},${DOMAIN}`);
  let serial = 0;
  return {
    ...{ base: DOMAIN, people, teams, userRdn: "CN", groupRdn: "CN" },
    disable: (user) =>
      replace(user, {
        userAccountControl: valuesOf(user, "userAccountControl")[0] === `${ENABLED}` ? DISABLED : ENABLED,
      }),
    addUser: (name) => addUser(`CN=${name},${people}`, name),
    addGroup: (cn) => addEntry(`CN=${cn},${teams}`, { objectClass: "group", sAMAccountName: `group${serial++}` }),
    link: (group, member) => toggle(group, "member", member.dn),
    // A group must hold the user before it can become the primary one.
    setPrimary: (user, group) =>
      `${valuesOf(group, "member").includes(user.dn) ? "" : toggle(group, "member", user.dn)}\n${replace(user, { primaryGroupID: ridOf(group) })}`,
    renameAccount: (name) => `\n${modifyEntry(`CN=${name},${people}`, "replace", { sAMAccountName: name })}`,
    filters: ["(objectCategory=person)", "(primaryGroupID=513)", "(userAccountControl:1.2.840.113556.1.4.803:=2)"],
  };
}

/** One change, drawn to suit what the directory holds now. */
function drawChange(dialect, { users, groups }, [kind, a, b]) {
  const [user, group, other] = [users[a % users.length], groups[b % groups.length], groups[a % groups.length]];
  const unused = (names, entries) => names.filter((name) => !entries.some(({ dn }) => dn.includes(`=${name},`)));
  const [userName, groupName] = [unused(USERS, users), unused(GROUPS, groups)].map((names) => names[a % names.length]);
  if (users.length < 3) return dialect.addUser(userName, b);
  if (groups.length < 7) return dialect.addGroup(groupName, b);
  const listed = ["member", "uniqueMember", "memberUid"].flatMap((type) =>
    valuesOf(group, type).flatMap((value) => (value === "cn=nobody" ? [] : [[type, value]])),
  );
  const changes = [
    ...range(4).map(() => () => dialect.link(group, user, a >> 4)),
    ...range(4).map(() => () => dialect.link(group, other, 2)),
    () => (listed.length > 0 ? toggle(group, ...listed[a % listed.length]) : dialect.link(group, user, 2)),
    () => dialect.setPrimary(user, group, b),
    () => toggle(group, "description", "off"),
    () => dialect.disable(user),
    () => renameEntry(group.dn, `${dialect.groupRdn}=${groupName}`),
    () => renameEntry(user.dn, `${dialect.userRdn}=${userName}`) + (dialect.renameAccount?.(userName) ?? ""),
    () => deleteEntry((a % 3 === 0 ? user : group).dn),
  ];
  return changes[kind % changes.length]();
}

async function checkAgainstModel(server, dialect, count, settings = {}) {
  const { base, people, teams, userRdn } = dialect;
  await server.change(
    [people, teams]
      .map((dn) => addEntry(dn, { objectClass: "organizationalUnit", ou: /=(\w+)/.exec(dn)[1] }))
      .join("\n"),
  );
  // It starts with every user in a ring of five groups.
  await server.change(
    [...range(3).map((i) => dialect.addUser(USERS[i], i)), ...range(7).map((i) => dialect.addGroup(GROUPS[i], i))].join(
      "\n",
    ),
  );
  const first = await read();
  const ring = [0, 1, 3, 4, 6].map((i) => first.groups[i]);
  const links = [...ring.map((group, i) => [group, ring.at(i - 1)]), ...first.users.map((user, i) => [ring[i], user])];
  await server.change(links.map(([group, member]) => dialect.link(group, member, 2)).join("\n"));

  const upstream = { ...server.login, base_dn: base, ttl: "1h", negative_ttl: "1h", ...settings };
  const groups = { base_dn: teams, filter: GROUP_FILTER };
  const sidecars = await Promise.all(
    MODES.map((mode) => startSidecar({ config: { upstream: { ...upstream, mode }, groups } })),
  );
  const filters = [...dialect.filters, `(member=${userRdn}=u0,${people})`, "(&(cn=g*)(!(description=off)))"];
  const dnsOf = (entries) => entries.map(({ dn }) => dn).sort();
  async function read() {
    const entries = (await server.search(base, `(|(cn=g*)(${userRdn}=u*))`, ATTRIBUTES)).sort((x, y) =>
      x.dn.localeCompare(y.dn),
    );
    const below = (parent) => entries.filter(({ dn }) => dn.endsWith(`,${parent}`));
    return { users: below(people), groups: below(teams) };
  }

  const direct = new Client({ url: server.url });
  await direct.bind(server.bindDn, server.password);
  onTestFinished(() => direct.unbind().catch(() => {}));
  const matchesOf = async (filter) => dnsOf((await direct.search(base, { filter, attributes: ["1.1"] })).searchEntries);

  const applied = [];
  let [state, deepest] = [await read(), 0];
  const number = fc.noBias(fc.nat(9999));
  for (const [step, drawn] of fc.sample(fc.tuple(number, number, number), scaled(count)).entries()) {
    const change = drawChange(dialect, state, drawn);
    // A server may refuse a change, such as the deletion of someone's primary group.
    await server.change(change).then(
      () => applied.push(change),
      () => {},
    );
    // Some changes come in runs, with the sidecars' lookups racing them.
    if (drawn[1] % 5 === 0) {
      await Promise.all(sidecars.flatMap((sidecar) => USERS.map((name) => answerOf(sidecar, name))));
      state = await read();
      continue;
    }
    await eventually(async () => {
      // The server may still be rewriting references.
      state = await read();
      const expected = USERS.map((name) => modelOf(name, state));
      const answers = await Promise.all(
        sidecars.map((sidecar) => Promise.all(USERS.map((name) => answerOf(sidecar, name)))),
      );
      expect(answers, `step ${step}: ${change}`).toEqual([expected, expected]);
      deepest = Math.max(deepest, ...expected.flatMap((each) => (typeof each === "object" ? Object.values(each) : [])));
      const matches = await Promise.all(filters.map(matchesOf));
      for (const [i, { search }] of sidecars.entries()) {
        const found = await Promise.all(filters.map(async (filter) => dnsOf(await search({ baseDn: base, filter }))));
        expect(found, `${MODES[i]}, step ${step}: ${change}`).toEqual(matches);
      }
    });
  }
  expect(applied.length).toBeGreaterThan(0.8 * scaled(count));
  expect(deepest).toBeGreaterThan(2);
  // A reset would hide a missing invalidation. The start counts as one.
  for (const sidecar of sidecars) expect((await scrape(sidecar)).ditcache_upstream_feed_resets_total).toBe(1);
}

test("GetUser and cached searches come to agree with slapd", { timeout: scaled(180_000) }, async () => {
  await checkAgainstModel(
    await startSlapd(),
    posixDialect((user) => toggle(user, "shadowExpire", "1")),
    120,
  );
});

test("GetUser and cached searches come to agree with 389", { timeout: scaled(180_000) }, async () => {
  await checkAgainstModel(
    await start389ds(),
    posixDialect((user) => toggle(user, "nsAccountLock", "true")),
    80,
  );
});

test("GetUser and cached searches come to agree with Samba", { timeout: scaled(SAMBA_START_TIMEOUT_MS) }, async () => {
  const samba = await startSamba();
  onTestFinished(() => samba.close());
  await samba.grantDeletedObjects(samba.bindDn);
  await checkAgainstModel(samba, domainDialect(), 60, { poll_interval: "100ms" });
});
