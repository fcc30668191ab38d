import { EVERY_ENTRY } from "../../ldap/filter/filter-parser.js";
import type { Upstream } from "../../sources/directory/upstream.js";

/** What a listing of the DNs below the base has found. */
export interface Census {
  readonly entryCount: number;
  /** A size limit ended it, so there are more. */
  readonly isCut: boolean;
  /** Each entry has the same chance to be among these. */
  readonly sampleDns: readonly string[];
}

const SAMPLE_SIZE = 1000;

export async function takeCensus({ client, base }: Upstream): Promise<Census> {
  const census = { entryCount: 0, isCut: false, sampleDns: [] as string[] };
  const request = {
    base: base.text,
    scope: "subtree",
    filter: EVERY_ENTRY,
    attributes: ["1.1"],
    sizeLimit: 0,
  } as const;
  for await (const { entries, end } of client.search(request)) {
    for (const { dn } of entries) {
      // Reservoir sampling (Vitter, 1985).
      const place = census.entryCount < SAMPLE_SIZE ? census.entryCount : Math.random() * (census.entryCount + 1);
      if (place < SAMPLE_SIZE) census.sampleDns[Math.floor(place)] = dn;
      census.entryCount++;
    }
    census.isCut = end === "size_limit";
  }
  return census;
}
