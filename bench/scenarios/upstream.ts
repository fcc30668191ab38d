import { join } from "node:path";
import { Attribute, Change } from "ldapts";
import { EntryCacheService, Scope } from "../../src/gen/ditcache/v1/entry_cache.js";
import { getRequest } from "../peers/pipeline-stream.js";
import { Sidecar } from "../peers/sidecar.js";
import { startSlapd } from "../peers/slapd.js";
import { anyBelow, check, personDn, SUFFIX, uidOf, writeLdif } from "../people.js";
import { compare, type Figure, median, millisecondsOf, percentile, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const CHANGES = 500;
const MAX_POLLS = 100_000;

export async function* upstream(space: Workspace): AsyncGenerator<Figure> {
  const ldif = join(space.directory(), "people.ldif");
  await writeLdif(ldif, PEOPLE);
  const slapd = await startSlapd(space, ldif, "with syncprov");

  for (const mode of ["on_demand", "mirror"]) {
    const sidecar = await Sidecar.start(space, { upstream: { ...slapd.login, mode, indexes: ["uid"] } });
    const titleOf = async (dn: string): Promise<string | undefined> =>
      (await sidecar.client.getEntry(dn, { attributes: ["title"] }))?.entry.attributes[0]?.values[0];

    const delays: number[] = [];
    await repeat(CHANGES, async (i) => {
      const [dn, title] = [personDn(anyBelow(PEOPLE)), `${mode} ${i}`];
      await titleOf(dn);
      const startedAt = performance.now();
      const modification = new Attribute({ type: "title", values: [title] });
      await slapd.client.modify(dn, new Change({ operation: "replace", modification }));
      for (let polls = 0; (await titleOf(dn)) !== title; polls++) check(polls < MAX_POLLS, true);
      delays.push(performance.now() - startedAt);
    });
    const measure = `From sending a change to the directory to reading it, ${mode}, 99th percentile`;
    yield { measure, unit: "ms", goal: "≤ 100 ms", ours: percentile(delays, 0.99) };

    if (mode === "mirror") {
      yield compare({
        measure: "Median latency of `Search` for `(uid=x)` in a mirror of 100,000",
        unit: "µs",
        goal: "≤ 2×",
        ours: latency((i) => searchByUid(sidecar, i)),
        peerName: "Unary `GetEntry`",
        peer: latency((i) => getByDn(sidecar, i)),
      });
    }
    await sidecar.stop();
  }
}

function latency(read: (i: number) => Promise<string | undefined>): Trial {
  return async () => {
    const times: number[] = [];
    await repeat(1500, async () => {
      const i = anyBelow(PEOPLE);
      times.push(await millisecondsOf(async () => check(await read(i), personDn(i))));
    });
    return 1000 * median(times);
  };
}

async function searchByUid({ grpc }: Sidecar, i: number): Promise<string | undefined> {
  const { path, requestSerialize, responseDeserialize } = EntryCacheService.search;
  const request = {
    ...{ baseDn: SUFFIX, scope: Scope.SCOPE_SUBTREE, filter: "(uid={0})", filterArguments: [uidOf(i)] },
    ...{ attributes: [], sizeLimit: 0, cacheOnly: false, useDirectoryBase: false },
  };
  const [response] = await grpc.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request).toArray();
  check(response.complete, true);
  return response.entries[0]?.dn;
}

function getByDn({ grpc }: Sidecar, i: number): Promise<string | undefined> {
  const { path, requestSerialize, responseDeserialize } = EntryCacheService.getEntry;
  return new Promise((resolve) => {
    grpc.makeUnaryRequest(path, requestSerialize, responseDeserialize, getRequest(personDn(i)), (_, response) =>
      resolve(response?.cached?.entry?.dn),
    );
  });
}
