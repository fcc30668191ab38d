import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { Attribute, Change } from "ldapts";
import { readLdif } from "../../src/ldap/ldif/read-ldif.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { FILTERS, LARGE_INPUTS, LARGE_NUMBERS, memberDn, type Workload } from "../limit-workloads.js";
import { Sidecar } from "../peers/sidecar.js";
import { startSlapd } from "../peers/slapd.js";
import { check, numbers, SUFFIX } from "../people.js";
import { type Comparison, compare, cpuOf, type Figure, millisecondsOf } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const MIB = 2 ** 20;
const LINE_BYTES = 15 * MIB;
const SMALL_BRANCH = `ou=small,${SUFFIX}`;

/** Each makes one entry's lines, of about this size. */
const LDIF_FORMS: Record<string, (bytes: number) => string> = {
  "one line": (bytes: number) => `description: ${"x".repeat(bytes)}\n`,
  "a folded base64 value": (bytes: number) => `jpegPhoto:: AAAA\n${` ${"A".repeat(76)}\n`.repeat(bytes / 78)}`,
  members: (bytes: number) => memberLines(bytes / 75),
};

export async function* limits(space: Workspace): AsyncGenerator<Figure> {
  for (const workload of LARGE_INPUTS) yield* growthOf(space, workload, { rounds: 5, warmUps: 1 });
  for (const workload of LARGE_NUMBERS) yield* growthOf(space, workload, { rounds: 1, warmUps: 0 });
  for (const [name, linesOf] of Object.entries(LDIF_FORMS)) {
    const timeOf = (share: number): Promise<number> => readingMs(`dn: o=t\n${linesOf(share * LINE_BYTES)}`);
    yield compareWithTenth(`Reading 15 MiB of LDIF: ${name}`, timeOf, { rounds: 5, warmUps: 1 });
  }
  yield* directoryPauses(space);
}

async function* growthOf(
  space: Workspace,
  { name, prepare }: Workload,
  schedule: Pick<Comparison, "rounds" | "warmUps">,
): AsyncGenerator<Figure> {
  const sidecar = await Sidecar.start(space);
  const costOf = async (share: number): Promise<number> =>
    (await cpuOf(sidecar.program, await prepare(sidecar.client, share))) / 1000;
  const figure = await compareWithTenth(`Server CPU: ${name}`, costOf, schedule);
  yield { ...figure, pauseMs: await sidecar.longestPauseDuring(await prepare(sidecar.client, 1)) };
  await sidecar.stop();
}

function compareWithTenth(
  measure: string,
  costOf: (share: number) => Promise<number>,
  schedule: Pick<Comparison, "rounds" | "warmUps">,
): Promise<Figure> {
  const peer = async (): Promise<number> => 10 * (await costOf(0.1));
  return compare({
    measure,
    unit: "ms",
    goal: "≤ 2×",
    ours: () => costOf(1),
    peerName: "Ten of a tenth",
    peer,
    ...schedule,
  });
}

function readingMs(text: string): Promise<number> {
  const bytes = Buffer.from(text);
  const chunks = numbers(0, Math.ceil(bytes.length / 65_536)).map((i) => bytes.subarray(65_536 * i, 65_536 * (i + 1)));
  return millisecondsOf(async () => {
    let count = 0;
    for await (const { length } of readLdif(Readable.from(chunks), { schema: standardSchema, onWarning() {} }))
      count += length;
    check(count, 1);
  });
}

function memberLines(count: number): string {
  return numbers(0, count)
    .map((i) => `member: ${memberDn(i)}\n`)
    .join("");
}

async function* directoryPauses(space: Workspace): AsyncGenerator<Figure> {
  const group = `cn=all,${SUFFIX}`;
  const ldif = join(space.directory(), "group.ldif");
  const top = `dn: ${SUFFIX}\nobjectClass: domain\ndc: example\n\n`;
  const branch = `dn: ${SMALL_BRANCH}\nobjectClass: organizationalUnit\nou: small\n\n`;
  writeFileSync(ldif, `${top}${branch}dn: ${group}\nobjectClass: groupOfNames\ncn: all\n${memberLines(200_000)}\n`);
  const slapd = await startSlapd(space, ldif, "with syncprov");

  for (const mode of ["on_demand", "mirror"]) {
    // A mirror judges filters on an indexed attribute from the start. It sends others to slapd at first.
    const upstream = { ...slapd.login, mode, indexes: ["uid", "member", "cn"], timeout: "1m" };
    const sidecar = await Sidecar.start(space, { upstream });
    const { client } = sidecar;
    const pauses = {
      async "a group of 200,000 changes and is read again"(): Promise<void> {
        const modification = new Attribute({ type: "description", values: [mode] });
        await slapd.client.modify(group, new Change({ operation: "replace", modification }));
        await client.removeEntry(group);
        check((await client.getEntry(group, { attributes: ["description"] }))?.entry.attributes[0]?.values[0], mode);
      },
      async "each of those filters"(): Promise<void> {
        // Keep slapd's search away from the large group, where these filters would take it minutes.
        const base = mode === "mirror" ? SUFFIX : SMALL_BRANCH;
        for (const [name, filterOf] of Object.entries(FILTERS)) {
          // A mirror too leaves so many pieces to slapd, whose time is quadratic in their number: over a minute for all.
          const filter = filterOf(name === "substring pieces" ? 0.1 : 1);
          check((await client.search(base, { filter }).toArray()).length, 0);
        }
      },
    };
    for (const [what, work] of Object.entries(pauses)) {
      const measure = `Longest pause of another caller, ${mode}: ${what}`;
      yield { measure, unit: "ms", ours: await sidecar.longestPauseDuring(work) };
    }
    await sidecar.stop();
  }
}
