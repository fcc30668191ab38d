import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { startPrometheus } from "../support/prometheus.js";
import { eventually, startSidecar } from "../support/sidecar.js";

async function usedSidecar() {
  const sidecar = await startSidecar({ levels: [{ name: "people", max_entries: 10 }] });
  await sidecar.put("o=a");
  for (const dn of ["o=a", "o=a", "o=b"]) await sidecar.read(dn);
  return sidecar;
}

test("promtool accepts the metrics", async () => {
  const input = await (await fetch(`${(await usedSidecar()).http}/metrics`)).text();
  const checked = spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
  expect(checked).toMatchObject({ stderr: "", status: 0 });
});

test("Prometheus scrapes them", async () => {
  const query = await startPrometheus([await usedSidecar()]);
  await eventually(async () => expect(await query('ditcache_hits_total{level="people"}')).toEqual([2]), 40_000);
  expect(await query('rpc_server_call_duration_seconds_count{rpc_method=~".*/GetEntry"}')).toEqual([3]);
});
