// Users who have access through nested groups. Each loses and regains it in one way, which touches no other user.
import { Attribute, Change } from "ldapts";
import { group, groupDn, person, personDn } from "../../support/people.js";
import { range } from "../../support/sidecar.js";

export const ACCESS = groupDn("access");
/** A group must keep one member. */
const NOBODY = personDn("nobody");

const modify = (admin, dn, operation, type, value) =>
  admin.modify(dn, new Change({ operation, modification: new Attribute({ type, values: [value] }) }));

/** `signs` are the values by which an application could tell: the entry has one exactly when the user's access is `means`. */
const KINDS = [
  ({ dn, team }) => ({
    kind: "leaves a group",
    signs: [
      { dn: team, type: "member", value: dn, means: true },
      { dn, type: "memberOf", value: team, means: true },
    ],
    apply: (admin, grants) => modify(admin, team, grants ? "add" : "delete", "member", dn),
  }),
  ({ team }) => ({
    kind: "is in a group that leaves another",
    signs: [{ dn: ACCESS, type: "member", value: team, means: true }],
    apply: (admin, grants) => modify(admin, ACCESS, grants ? "add" : "delete", "member", team),
  }),
  ({ dn }) => ({
    kind: "is disabled",
    signs: [{ dn, type: "shadowExpire", value: "1", means: false }],
    apply: (admin, grants) => modify(admin, dn, grants ? "delete" : "add", "shadowExpire", "1"),
  }),
  ({ dn, uid, password }) => ({
    kind: "is deleted",
    signs: [{ dn, type: "uid", value: uid, means: true }],
    apply: (admin, grants) =>
      grants
        ? admin.add(dn, { objectClass: "inetOrgPerson", uid, cn: uid, sn: uid, userPassword: password })
        : admin.del(dn),
  }),
];

export const SUBJECTS = range(32).map((index) => {
  const uid = `user${index}`;
  const names = { index, uid, dn: personDn(uid), password: `${uid}-secret`, team: groupDn(`team${index}`) };
  return { ...names, ...KINDS[index % KINDS.length](names) };
});

export const LDIF = [
  ...SUBJECTS.map(({ uid }) => person(uid, "objectClass: shadowAccount\n")),
  ...SUBJECTS.map(({ index, dn }) => group(`team${index}`, dn, NOBODY)),
  group("access", NOBODY, ...SUBJECTS.map(({ team }) => team)),
].join("");
