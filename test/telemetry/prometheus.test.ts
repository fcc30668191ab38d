import { readFileSync } from "node:fs";
import { PrometheusSerializer } from "@opentelemetry/exporter-prometheus";
import { resourceFromAttributes } from "@opentelemetry/resources";
import { expect, test } from "vitest";
import { Histogram } from "../../src/runtime/histogram.js";
import { counter, durations, gauge, labelled } from "../../src/telemetry/metric.js";
import { toResourceMetrics } from "../../src/telemetry/metric-data.js";
import { prometheusText } from "../../src/telemetry/prometheus.js";
import { scrape } from "../support/metrics.js";
import { freePort } from "../support/ports.js";
import { startSidecar } from "../support/sidecar.js";

test("the counts are those of the calls made", async () => {
  const sidecar = await startSidecar({ levels: [{ name: "small", policy: "fifo", max_entries: 2 }] });
  for (const dn of ["o=a", "o=b", "o=c"]) await sidecar.put(dn);
  for (const dn of ["o=a", "o=b", "o=c"]) await sidecar.read(dn);
  await sidecar.read("no DN").catch(() => {});
  await sidecar.cache.LockEntry({ dn: "o=b", type: "LOCK_TYPE_READ" });
  await sidecar.map.Put({ map: "secret-name", dn: "o=a", value: { text: "v" } });

  const metrics = await scrape(sidecar);
  const getEntry = 'rpc_system_name="grpc",rpc_method="ditcache.v1.EntryCache/GetEntry"';
  expect(metrics).toMatchObject({
    'ditcache_hits_total{level="small"}': 3,
    ditcache_misses_total: 1,
    'ditcache_entries{level="small"}': 2,
    'ditcache_max_entries{level="small"}': 2,
    'ditcache_size_bytes{level="small"}': (await sidecar.admin.GetStats()).levels[0].sizeBytes,
    'ditcache_removals_total{level="small",cause="evicted"}': 1,
    'ditcache_puts_total{outcome="stored"}': 3,
    ditcache_locks_held: 1,
    ditcache_maps: 1,
    [`rpc_server_call_duration_seconds_count{${getEntry},rpc_status_code="OK"}`]: 3,
    [`rpc_server_call_duration_seconds_bucket{${getEntry},rpc_status_code="INVALID_ARGUMENT",le="+Inf"}`]: 1,
  });
  expect(metrics.process_memory_usage_bytes).toBeGreaterThan(metrics.v8js_memory_heap_used_bytes);
  expect(Object.keys(metrics).join()).not.toMatch(/o=[abc]|secret-name/);
});

test("series come and go with their levels", async () => {
  const sidecar = await startSidecar({ levels: [{ name: "old" }] });
  await sidecar.put("o=a");
  expect(await scrape(sidecar)).toMatchObject({ 'ditcache_entries{level="old"}': 1 });
  await sidecar.admin.ApplyConfig({ config: { levels: [{ name: "new" }] } });
  const metrics = await scrape(sidecar);
  expect(metrics).toMatchObject({
    'ditcache_entries{level="new"}': 1,
    'ditcache_config_changes_total{outcome="applied"}': 1,
  });
  expect(Object.keys(metrics).join()).not.toContain('"old"');
});

test("each sidecar has its own service.instance.id, unless one is given", async () => {
  const idWith = async (env) =>
    /service_instance_id="(.+?)"/.exec(Object.keys(await scrape(await startSidecar({ env }))).join())[1];
  const ids = await Promise.all([{}, {}, { OTEL_RESOURCE_ATTRIBUTES: "service.instance.id=pod-7" }].map(idWith));
  expect([new Set(ids).size, ids[2]]).toEqual([3, "pod-7"]);
});

test("error_type marks the server's failures, and not the caller's", async () => {
  const upstream = { urls: [`ldap://127.0.0.1:${await freePort()}`], base_dn: "o=t" };
  const sidecar = await startSidecar({ config: { upstream } });
  for (const dn of ["o=t", "no DN", "o=other"]) await sidecar.read(dn).catch(() => {});
  const counts = Object.keys(await scrape(sidecar)).filter((name) =>
    name.startsWith("rpc_server_call_duration_seconds_count"),
  );
  expect(counts.map((name) => name.replace(/.*rpc_status_code=/, ""))).toEqual([
    '"UNAVAILABLE",error_type="UNAVAILABLE"}',
    '"INVALID_ARGUMENT"}',
    '"OK"}',
  ]);
});

test("the manual names every metric", async () => {
  const sidecar = await startSidecar({ levels: [{ name: "a", max_entries: 1 }] });
  await sidecar.put("o=a");
  const text = await (await fetch(`${sidecar.http}/metrics`)).text();
  const names = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  const manual = readFileSync("docs/reference/metrics.md", "utf8");
  expect(names.length).toBeGreaterThan(20);
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});

test("the text is what OpenTelemetry's serializer writes", () => {
  const histogram = new Histogram();
  for (const seconds of [0, 0.0003, 0.02, 0.02, 1e6]) histogram.record(seconds);
  const metrics = [
    counter("a.b", "A \\ and a\nline", labelled("cpu.mode", { 'q"\\\n': 1, é: 2.5e-9 })),
    gauge("c", "Plain", 2 ** 70, "By"),
    gauge("d", "Not finite", labelled("kind", { high: Infinity, low: -Infinity, none: Number.NaN })),
    gauge("e", "No series", []),
    durations("f.g", "Two series", [
      [{ "rpc.method": "a/b" }, histogram],
      [{}, new Histogram()],
    ]),
  ];
  const attributes = { "service.name": "x", "odd-_.kéy": "a,b=c" };
  const suffixes = { "": "", By: "_bytes", s: "_seconds" };
  const renamed = metrics.map((metric) => ({ ...metric, name: metric.name + suffixes[metric.unit], unit: "" }));
  const serializer = new PrometheusSerializer(undefined, false, undefined, false, true);
  const expected = serializer.serialize(toResourceMetrics(resourceFromAttributes(attributes), renamed));
  expect(prometheusText(attributes, metrics)).toBe(expected);
});

test("OTEL_SERVICE_NAME alone names the target", async () => {
  const metrics = await scrape(await startSidecar({ env: { OTEL_SERVICE_NAME: "payroll-cache" } }));
  expect(Object.keys(metrics).join()).toContain('target_info{service_name="payroll-cache"');
});
