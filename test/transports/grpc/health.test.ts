import { makeClientConstructor } from "@grpc/grpc-js";
import { service } from "grpc-health-check";
import { expect, test } from "vitest";
import { clientOf, startSidecar, status } from "../../support/sidecar.js";

const Health = makeClientConstructor(service, "Health");

test("List names every service, and Check refuses any other", async () => {
  const health = clientOf(Health, (await startSidecar()).address);
  const names = ["", ...["EntryCache", "DitMap", "CacheAdmin", "Identity"].map((name) => `ditcache.v1.${name}`)];
  expect((await health.List()).statuses).toEqual(
    Object.fromEntries(names.map((name) => [name, { status: "SERVING" }])),
  );
  await expect(health.Check({ service: "other" })).rejects.toMatchObject({ code: status.NOT_FOUND });
});

test("a watch of an unknown service says so", async () => {
  const watch = clientOf(Health, (await startSidecar()).address).raw.Watch({ service: "other" });
  expect(await watch.take(1).toArray()).toEqual([{ status: "SERVICE_UNKNOWN" }]);
  watch.on("error", () => {}).cancel();
});
