import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { Entry } from "../src/ldap/entry.js";

export const SUFFIX = "dc=example,dc=com";
export const TEAM_SIZE = 1000;

const GIVEN_NAMES = ["Ada", "Bjarne", "Carmen", "Dmitri", "Esther", "Farid", "Grace"];
const SURNAMES = ["Okafor", "Lindqvist", "Tanaka", "Moreau", "Kowalski"];

export const uidOf = (i: number): string => `user${String(i).padStart(7, "0")}`;
const teamName = (team: number): string => `team${String(team).padStart(4, "0")}`;

export const teamDn = (team: number): string => `ou=${teamName(team)},${SUFFIX}`;
export const personDn = (i: number): string => `uid=${uidOf(i)},${teamDn(Math.floor(i / TEAM_SIZE))}`;

/** A made-up person: 15 attributes, and about 500 bytes encoded. */
export function person(i: number): Entry {
  const givenName = GIVEN_NAMES[i % GIVEN_NAMES.length] as string;
  const sn = SURNAMES[i % SURNAMES.length] as string;
  const attributes = {
    objectClass: ["top", "person", "organizationalPerson", "inetOrgPerson"],
    uid: [uidOf(i)],
    cn: [`${givenName} ${sn}`],
    sn: [sn],
    givenName: [givenName],
    mail: [`${uidOf(i)}@example.com`],
    telephoneNumber: [`+1 555 ${1_000_000 + (i % 9_000_000)}`],
    employeeNumber: [`${i}`],
    title: ["Staff Engineer"],
    street: [`${i % 900} Harbour Street`],
    l: ["Springfield"],
    st: ["Oregon"],
    postalCode: [`${10_000 + (i % 90_000)}`],
    roomNumber: [`${i % 500}`],
    description: ["Works on the directory, its caches, and the tools around both"],
  };
  return {
    dn: personDn(i),
    attributes: Object.entries(attributes).map(([name, values]) => ({ name, values, binaryValues: [] })),
  };
}

/** The first `count` people, with the entries above them that a directory needs. */
export async function writeLdif(path: string, count: number): Promise<void> {
  function* teams(): Generator<string> {
    yield `dn: ${SUFFIX}\nobjectClass: domain\ndc: example\n\n`;
    for (let team = 0; team * TEAM_SIZE < count; team++) {
      const people = numbers(team * TEAM_SIZE, Math.min(TEAM_SIZE, count - team * TEAM_SIZE)).map(person);
      yield `dn: ${teamDn(team)}\nobjectClass: organizationalUnit\nou: ${teamName(team)}\n\n`;
      yield people.map(ldifOf).join("");
    }
  }
  await pipeline(teams(), createWriteStream(path));
}

function ldifOf({ dn, attributes }: Entry): string {
  const lines = attributes.flatMap(({ name, values }) => values.map((value) => `${name}: ${value}\n`));
  return `dn: ${dn}\n${lines.join("")}\n`;
}

export function numbers(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, i) => first + i);
}

export function anyBelow(limit: number): number {
  return Math.floor(Math.random() * limit);
}

export function sample(count: number, limit: number): number[] {
  return Array.from({ length: count }, () => anyBelow(limit));
}

export function checkEntries(
  actual: readonly Entry[],
  people: readonly number[],
  entryOf: (i: number) => Entry = person,
): void {
  for (const [at, i] of people.entries()) check(JSON.stringify(actual[at]), JSON.stringify(entryOf(i)));
}

/** Throws on a wrong answer, so that a fast but wrong result is never reported as a figure. */
export function check<Value>(actual: Value, expected: Value): void {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
}
