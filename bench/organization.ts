import { appendFile } from "node:fs/promises";
import { numbers, personDn, SUFFIX, writeLdif } from "./people.js";

// Three levels of groups: people are in projects, projects in departments, and departments in divisions.

export const PEOPLE = 100_000;
export const PROJECTS = 9000;
const DEPARTMENTS = 900;
export const DIVISIONS = 100;
export const LEVELS = 3;
export const GROUPS_BASE = `ou=groups,${SUFFIX}`;

/** Each is prime to the number of projects, so that all projects are of about the same size. */
const PROJECT_STRIDES = [1, 7919, 4001];

export const projectDn = (project: number): string => `cn=project${project},${GROUPS_BASE}`;
const departmentDn = (department: number): string => `cn=department${department},${GROUPS_BASE}`;
export const divisionDn = (division: number): string => `cn=division${division},${GROUPS_BASE}`;

const departmentOf = (project: number): number => Math.floor((project * DEPARTMENTS) / PROJECTS);
const divisionOf = (department: number): number => Math.floor((department * DIVISIONS) / DEPARTMENTS);

/** Three projects, or fewer for the few people for whom two coincide. */
export function projectsOf(person: number): number[] {
  const lap = Math.floor(person / PROJECTS);
  return [...new Set(PROJECT_STRIDES.map((stride, i) => (person * stride + i * (1013 * lap + 2999)) % PROJECTS))];
}

export function divisionsOf(person: number): number[] {
  return projectsOf(person).map((project) => divisionOf(departmentOf(project)));
}

export async function writeOrganization(path: string): Promise<void> {
  const members = new Map<string, string[]>();
  function join(member: string, group: string): void {
    if (members.get(group)?.push(member) === undefined) members.set(group, [member]);
  }
  for (const person of numbers(0, PEOPLE))
    for (const project of projectsOf(person)) join(personDn(person), projectDn(project));
  for (const project of numbers(0, PROJECTS)) join(projectDn(project), departmentDn(departmentOf(project)));
  for (const department of numbers(0, DEPARTMENTS)) join(departmentDn(department), divisionDn(divisionOf(department)));

  const groups = [...members].map(([dn, all]) => {
    const lines = all.map((member) => `member: ${member}\n`).join("");
    return `dn: ${dn}\nobjectClass: groupOfNames\ncn: ${dn.slice("cn=".length, dn.indexOf(","))}\n${lines}\n`;
  });
  await writeLdif(path, PEOPLE);
  await appendFile(path, `dn: ${GROUPS_BASE}\nobjectClass: organizationalUnit\nou: groups\n\n${groups.join("")}`);
}
