import { SUFFIX } from "./directory-server.js";

export const personDn = (uid: string) => `uid=${uid},${SUFFIX}`;
export const groupDn = (cn: string) => `cn=${cn},${SUFFIX}`;

/** LDIF for a user whose password is "UID-secret". */
export const person = (uid: string, more = "", cn = uid) =>
  `dn: ${personDn(uid)}\nobjectClass: inetOrgPerson\n${more}uid: ${uid}\ncn: ${cn}\nsn: ${uid}\nuserPassword: ${uid}-secret\n\n`;

export const group = (cn: string, ...members: string[]) =>
  `dn: ${groupDn(cn)}\nobjectClass: groupOfNames\ncn: ${cn}\n${members.map((dn) => `member: ${dn}\n`).join("")}\n`;

/** Ada is in team, and so in staff and editors. Bob is in no group. Eve is in team, but her account has expired. */
export const PEOPLE = [
  person("ada"),
  person("bob"),
  person("eve", "objectClass: shadowAccount\nshadowExpire: 1\n"),
  group("team", personDn("ada"), personDn("eve")),
  group("staff", groupDn("team")),
  group("editors", groupDn("staff")),
].join("");
