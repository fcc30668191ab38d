// Workloads whose inputs are as large as the limits allow. Each takes a `share` of that largest size, from 0 to 1.
import type { DitcacheClient } from "../src/client/index.js";
import { check, numbers } from "./people.js";
import { concurrently, repeat } from "./rounds.js";

export interface Workload {
  readonly name: string;
  /** Does the set-up, which is not measured, and returns the work to measure. */
  prepare(client: DitcacheClient, share: number): Promise<() => Promise<unknown>>;
}

const GROUP = "cn=all,o=t";
const FILTER_BYTES = 2 ** 20 - 64;
const MEMBERS = 200_000;

const upTo = (largest: number, share: number): number[] => numbers(0, Math.floor(largest * share));
const code = (i: number): string => i.toString(36).padStart(4, "0");
export const memberDn = (i: number): string => `uid=user.${i},ou=people,dc=example,dc=com`;

/** Joins as many parts as fit in `share` of `bytes`. All parts must have the same length. */
function filled(bytes: number, share: number, partOf: (i: number) => string): string {
  return upTo(bytes / Buffer.byteLength(partOf(0)), share)
    .map(partOf)
    .join("");
}

async function put(client: DitcacheClient, dn: string, name: string, values: string[]): Promise<void> {
  check((await client.putEntry({ dn, attributes: [{ name, values }] })).level, "default");
}

async function countOf(client: DitcacheClient, base: string, filter: string): Promise<number> {
  let count = 0;
  for await (const _ of client.search(base, { filter, attributes: ["1.1"] })) count++;
  return count;
}

function dn(name: string, dnOf: (share: number) => string): Workload {
  const putAndGet = async (client: DitcacheClient, text: string): Promise<void> => {
    await put(client, text, "cn", ["x"]);
    check((await client.getEntry(text))?.entry.dn, text);
  };
  return { name, prepare: async (client, share) => () => repeat(100, putAndGet.bind(undefined, client, dnOf(share))) };
}

/** None of these filters matches any entry of the benchmark. */
export const FILTERS: Record<string, (share: number) => string> = {
  equalities: (share: number) => `(|${filled(FILTER_BYTES, share, (i) => `(uid=${code(i)})`)})`,
  "different attributes": (share: number) => `(|${filled(FILTER_BYTES, share, (i) => `(a${code(i)}=x)`)})`,
  "substring items": (share: number) => `(|${filled(FILTER_BYTES, share, (i) => `(cn=*${code(i)}!*)`)})`,
  "substring pieces": (share: number) => `(cn=${filled(FILTER_BYTES, share, () => "!*")})`,
  "equalities, 64 levels deep": (share: number) =>
    `${"(&".repeat(62)}(|${filled(FILTER_BYTES - 200, share, (i) => `(uid=${code(i)})`)})${")".repeat(62)}`,
};

function filter([name, filterOf]: [string, (share: number) => string]): Workload {
  return {
    name: `a filter of 1 MiB of ${name}`,
    async prepare(client: DitcacheClient, share: number): ReturnType<Workload["prepare"]> {
      await Promise.all(numbers(0, 5).map((i) => put(client, `cn=${i},o=few`, "cn", [`Person ${i}`])));
      const text = filterOf(share);
      return async () => check(await countOf(client, "o=few", text), 0);
    },
  };
}

function group(name: string, use: (client: DitcacheClient, members: string[]) => Promise<unknown>): Workload {
  return {
    name: `a group of 200,000, ${name}`,
    async prepare(client: DitcacheClient, share: number): ReturnType<Workload["prepare"]> {
      const members = upTo(MEMBERS, share).map(memberDn);
      await put(client, GROUP, "member", members);
      return () => repeat(5, () => use(client, members));
    },
  };
}

export const LARGE_INPUTS: readonly Workload[] = [
  dn("a DN of 8 KiB", (share) => `cn=${filled(8000, share, () => "x")}`),
  dn("a DN of 8 KiB of escapes and accents", (share) => `cn=${filled(8000, share, () => "É\\2c")}`),
  dn("a DN of 8 KiB in one multi-valued RDN", (share) => `${filled(8000, share, (i) => `l=${code(i)}+`)}o=t`),
  dn("a DN of 128 RDNs", (share) => `${filled(127 * 63, share, (i) => `ou=${code(i).padEnd(59, "x")},`)}o=t`),
  ...Object.entries(FILTERS).map(filter),
  group("put", (client, members) => put(client, GROUP, "member", members)),
  group("read", async (client, { length }) =>
    check((await client.getEntry(GROUP))?.entry.attributes[0]?.values.length, length),
  ),
  group("searched for its last member", async (client, members) =>
    check(await countOf(client, GROUP, `(member=${members.at(-1)})`), 1),
  ),
  group("searched for a stranger", async (client) => check(await countOf(client, GROUP, "(member=cn=nobody)"), 0)),
];

/** Puts up to a million entries under one parent, lists them and clears them. */
function siblings(name: string, backendOf: (i: number) => string): Workload {
  async function use(client: DitcacheClient, count: number): Promise<void> {
    const putOne = (i: number): Promise<unknown> =>
      client.putEntry({ dn: `cn=${i},o=many`, attributes: [] }, { ref: { backendId: backendOf(i), entryId: i } });
    await repeat(count / 1000, (round) => Promise.all(numbers(1000 * round, 1000).map(putOne)));
    check(await countOf(client, "o=many", ""), count);
    check(await client.clearSubtree("o=many"), count);
  }
  return { name, prepare: async (client, share) => () => use(client, 1_000_000 * share) };
}

async function useMaps(client: DitcacheClient, count: number): Promise<void> {
  async function forEachMap(use: (name: string) => Promise<unknown>): Promise<void> {
    const names = numbers(0, count).values();
    await concurrently(16, async () => {
      for (const i of names) await use(`map ${i}`);
    });
  }
  await forEachMap((name) => client.map(name).put("o=t", "x"));
  check((await client.listMaps()).length, count);
  await forEachMap((name) => client.map(name).clear());
}

export const LARGE_NUMBERS: readonly Workload[] = [
  siblings("1,000,000 siblings put, listed and cleared", () => "one"),
  siblings("the same in 1,000,000 backends", (i) => `backend ${i}`),
  {
    name: "50,000 maps made, listed and cleared",
    prepare: async (client, share) => () => useMaps(client, 50_000 * share),
  },
];
