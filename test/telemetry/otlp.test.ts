import { once } from "node:events";
import { createServer } from "node:http";
import { Metadata, Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { OtelVariables } from "../../src/telemetry/otel-variables.js";
import { readOtlpSettings } from "../../src/telemetry/otlp-settings.js";
import { freePort } from "../support/ports.js";
import { eventually, startSidecar } from "../support/sidecar.js";

const TRACE_ID = "0af7651916cd43dd8448eb211c80319c";
const PARENT_ID = "b7ad6b7169203331";

function read(env) {
  const variables = new OtelVariables(env);
  return { ...readOtlpSettings(variables, env), warnings: [...variables.warnings] };
}

const warningsOf = (sidecar) => sidecar.logs().flatMap(({ msg, cause }) => (/telemetry/.test(msg) ? [cause] : []));

async function httpCollector() {
  const bodies = { "/v1/metrics": [], "/v1/traces": [] };
  const server = createServer(async (request, response) => {
    bodies[request.url].push(Buffer.concat(await request.toArray()).toString());
    response.end();
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  return { endpoint, metrics: bodies["/v1/metrics"], traces: bodies["/v1/traces"] };
}

async function grpcCollector() {
  const metrics = [];
  const server = new Server();
  const asIs = (bytes) => bytes;
  const receive = ({ request }, reply) => reply(null, Buffer.alloc(0), void metrics.push(request.toString()));
  server.register("/opentelemetry.proto.collector.metrics.v1.MetricsService/Export", receive, asIs, asIs, "unary");
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  onTestFinished(() => server.forceShutdown());
  return { endpoint: `http://127.0.0.1:${port}`, metrics };
}

test("the last counts reach the collector before the exit, and no traces do", async () => {
  const { endpoint, metrics, traces } = await httpCollector();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" };
  const sidecar = await startSidecar({ env: { ...env, OTEL_SERVICE_NAME: "payroll-cache" } });
  await sidecar.read("o=a");
  await sidecar.read("o=b");
  expect(await sidecar.stop()).toBe(0);

  const [{ resource, scopeMetrics }] = JSON.parse(metrics.at(-1)).resourceMetrics;
  const named = (wanted) => scopeMetrics[0].metrics.find(({ name }) => name === wanted);
  expect(resource.attributes).toContainEqual({ key: "service.name", value: { stringValue: "payroll-cache" } });
  expect(named("ditcache.misses").sum).toMatchObject({ isMonotonic: true, dataPoints: [{ asInt: 2 }] });
  expect(named("rpc.server.call.duration")).toMatchObject({ unit: "s", histogram: { dataPoints: [{ count: 2 }] } });
  expect(traces).toEqual([]);
});

test.each([
  ["http/protobuf", httpCollector],
  ["grpc", grpcCollector],
])("metrics are sent at intervals by %s", async (protocol, collector) => {
  const { endpoint, metrics } = await collector();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: protocol };
  await startSidecar({ env: { ...env, OTEL_METRIC_EXPORT_INTERVAL: "200" } });
  await eventually(() => expect(metrics[1]).toContain("ditcache.entries"));
});

test.each([
  ["false", undefined],
  ["true", { stringValue: "uid=ada,o=t" }],
])("a span continues the caller's trace; DITCACHE_TRACE_DNS=%s", async (withDns, dn) => {
  const { endpoint, traces } = await httpCollector();
  const env = { OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${endpoint}/v1/traces`, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" };
  const sidecar = await startSidecar({ env: { ...env, DITCACHE_TRACE_DNS: withDns } });
  for (const sampled of ["01", "00"]) {
    const metadata = new Metadata();
    metadata.set("traceparent", `00-${TRACE_ID}-${PARENT_ID}-${sampled}`);
    await sidecar.cache.GetEntry({ dn: "uid=ada,o=t" }, metadata);
  }
  await sidecar.stop();

  const { spans } = JSON.parse(traces[0]).resourceSpans[0].scopeSpans[0];
  expect(spans).toMatchObject([
    { name: "ditcache.v1.EntryCache/GetEntry", traceId: TRACE_ID, parentSpanId: PARENT_ID },
  ]);
  expect(spans[0].attributes.find(({ key }) => key === "ldap.dn")?.value).toEqual(dn);
  expect(traces[0].includes("uid=ada")).toBe(dn !== undefined);
});

test("a collector that is down costs a warning, and neither calls nor the exit", async () => {
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_TIMEOUT: "100" };
  const sidecar = await startSidecar({ env: { ...env, OTEL_METRIC_EXPORT_INTERVAL: "500" } });
  await eventually(() => expect(sidecar.stderr).toContain("cannot export telemetry"));
  expect((await sidecar.put("o=a")).outcome).toBe("PUT_OUTCOME_STORED");
  expect(await sidecar.stop()).toBe(0);
});

test("nothing is sent unless it is asked for", () => {
  const endpoint = { OTEL_EXPORTER_OTLP_ENDPOINT: "http://127.0.0.1:1" };
  for (const env of [{}, { ...endpoint, OTEL_METRICS_EXPORTER: "none" }, { ...endpoint, OTEL_SDK_DISABLED: "TRUE" }]) {
    expect(read(env)).toEqual({ metrics: undefined, traces: undefined, warnings: [] });
  }
});

const BOTH = { OTEL_EXPORTER_OTLP_ENDPOINT: "http://127.0.0.1:1", OTEL_TRACES_EXPORTER: "otlp" };

test.each([
  ["OTEL_SDK_DISABLED", "yes"],
  ["OTEL_METRICS_EXPORTER", "otpl"],
  ["OTEL_TRACES_EXPORTER", "zipkin, otlp"],
  ["OTEL_EXPORTER_OTLP_PROTOCOL", "http"],
  ["OTEL_EXPORTER_OTLP_TIMEOUT", "-1"],
  ["OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "delta"],
  ["OTEL_METRIC_EXPORT_INTERVAL", "5s"],
  ["OTEL_METRIC_EXPORT_INTERVAL", "0"],
  ["OTEL_METRIC_EXPORT_TIMEOUT", "1.5"],
  ["OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "0"],
  ["OTEL_ATTRIBUTE_COUNT_LIMIT", "-1"],
  ["OTEL_TRACES_SAMPLER", "jaeger_remote"],
  ["OTEL_PROPAGATORS", "b3"],
  ["OTEL_CONFIG_FILE", "otel.yaml"],
])("%s=%s costs a warning and changes nothing", (name, value) => {
  expect(read({ ...BOTH, [name]: value })).toEqual({ ...read(BOTH), warnings: [expect.stringContaining(name)] });
});

test("values are read in any letter case, and a signal's own variable comes first unless it is unusable", () => {
  const env = {
    ...{ OTEL_METRICS_EXPORTER: " Console , OTLP", OTEL_TRACES_EXPORTER: "otlp", OTEL_PROPAGATORS: "None" },
    ...{ OTEL_EXPORTER_OTLP_PROTOCOL: "GRPC", OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: "udp" },
    ...{ OTEL_EXPORTER_OTLP_TIMEOUT: "0", OTEL_EXPORTER_OTLP_METRICS_TIMEOUT: "7" },
    ...{ OTEL_TRACES_SAMPLER: "TraceIdRatio", OTEL_TRACES_SAMPLER_ARG: "0.25", OTEL_METRIC_EXPORT_INTERVAL: "" },
  };
  expect(read(env)).toMatchObject({
    metrics: { console: true, otlp: { protocol: "grpc", timeoutMs: 7 }, intervalMs: 60_000 },
    traces: {
      ...{ console: false, otlp: { protocol: "grpc", timeoutMs: 2 ** 31 - 1 } },
      ...{ readsTraceparent: false, sampling: { ratio: 0.25, isParentBased: false } },
    },
  });
  expect(() => read({ DITCACHE_TRACE_DNS: "maybe" })).toThrow("DITCACHE_TRACE_DNS");
});

test.each([
  ["http/json", httpCollector],
  ["grpc", grpcCollector],
])("time-outs of zero let an export by %s through", async (protocol, collector) => {
  const { endpoint, metrics } = await collector();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: protocol };
  const zeros = { OTEL_EXPORTER_OTLP_TIMEOUT: "0", OTEL_METRIC_EXPORT_TIMEOUT: "0" };
  const sidecar = await startSidecar({ env: { ...env, ...zeros, OTEL_METRIC_EXPORT_INTERVAL: "200" } });
  await eventually(() => expect(metrics[1]).toContain("ditcache.entries"));
  expect(warningsOf(sidecar)).toEqual([]);
});

test("the console exporters print metrics and spans, and the sidecar outlives their reader", async () => {
  const env = { OTEL_METRICS_EXPORTER: "console", OTEL_TRACES_EXPORTER: "console", OTEL_BSP_SCHEDULE_DELAY: "0" };
  const sidecar = await startSidecar({ env: { ...env, OTEL_METRIC_EXPORT_INTERVAL: "200" } });
  await sidecar.read("o=a");
  await eventually(() => expect(sidecar.stdout).toContain("name: 'ditcache.misses'"));
  await eventually(() => expect(sidecar.stdout).toContain("name: 'ditcache.v1.EntryCache/GetEntry'"));
  sidecar.child.stdout.destroy();
  for (let i = 0; i < 100; i++) await sidecar.read("o=a");
  await sidecar.stop();
  expect(sidecar.stderr).toContain('"stopping"');
});

test("what the SDK cannot use is logged without secrets, and the sidecar starts", async () => {
  const { endpoint } = await grpcCollector();
  const sidecar = await startSidecar({
    env: {
      ...{ OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "grpc" },
      ...{ OTEL_EXPORTER_OTLP_HEADERS: "key=hunter2%0A", OTEL_EXPORTER_OTLP_COMPRESSION: "zip" },
      OTEL_RESOURCE_ATTRIBUTES: "team=a=b",
    },
  });
  const expected = ["OTEL_RESOURCE_ATTRIBUTES", "OTEL_EXPORTER_OTLP_COMPRESSION", "metrics are not exported"];
  expect(warningsOf(sidecar)).toEqual(expected.map((text) => expect.stringContaining(text)));
  expect(sidecar.stderr).not.toContain("hunter2");
});
