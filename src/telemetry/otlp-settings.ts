import type { BufferConfig, SpanLimits } from "@opentelemetry/sdk-trace-base";
import { ConfigError } from "../config/config-error.js";
import { quote } from "../config/quote.js";
import type { OtelVariables } from "./otel-variables.js";

const PROTOCOLS = ["http/protobuf", "http/json", "grpc"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

const SAMPLERS = ["always_on", "always_off", "traceidratio"] as const;

/** Where one signal goes. The OTLP exporters read the rest themselves: endpoints, headers, certificates, compression. */
export interface Destinations {
  readonly console: boolean;
  readonly otlp: { readonly protocol: Protocol; readonly timeoutMs: number } | undefined;
}

export interface MetricSettings extends Destinations {
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

export interface TraceSettings extends Destinations {
  readonly withDns: boolean;
  readonly readsTraceparent: boolean;
  /** `ratio` is the share of traces that are recorded. If `isParentBased`, it applies only to calls without a parent. */
  readonly sampling: { readonly ratio: number; readonly isParentBased: boolean };
  readonly batching: BufferConfig;
  readonly limits: SpanLimits;
}

/** What the `OTEL_*` variables ask for. */
export interface OtlpSettings {
  readonly metrics: MetricSettings | undefined;
  readonly traces: TraceSettings | undefined;
}

/** Nothing is sent unless a variable asks for it. Only ditcache's own variable in `env` can be refused. */
export function readOtlpSettings(variables: OtelVariables, env: NodeJS.ProcessEnv): OtlpSettings {
  const withDns = (env.DITCACHE_TRACE_DNS ?? "").trim().toLowerCase() || "false";
  if (withDns !== "true" && withDns !== "false")
    throw new ConfigError(`DITCACHE_TRACE_DNS: ${quote(withDns)} is not one of true, false`);
  if (variables.flag("OTEL_SDK_DISABLED")) return { metrics: undefined, traces: undefined };
  for (const name of ["OTEL_CONFIG_FILE", "OTEL_EXPERIMENTAL_CONFIG_FILE"])
    variables.warnIfSet(name, "telemetry is configured by variables only");
  return { metrics: metricSettings(variables), traces: traceSettings(variables, withDns === "true") };
}

function metricSettings(variables: OtelVariables): MetricSettings | undefined {
  const exporters = variables.someOf("OTEL_METRICS_EXPORTER", ["otlp", "console", "prometheus", "none"]);
  for (const name of exporters?.includes("prometheus") ? ["HOST", "PORT"] : [])
    variables.warnIfSet(`OTEL_EXPORTER_PROMETHEUS_${name}`, "/metrics is served on --http-listen");
  const hasEndpoint = ["METRICS_", ""].some((signal) => variables.isSet(`OTEL_EXPORTER_OTLP_${signal}ENDPOINT`));
  const destinations = destinationsOf(variables, "METRICS", exporters ?? (hasEndpoint ? ["otlp"] : []));
  if (destinations === undefined) return undefined;
  // Read only for the warning, since the counts are kept in this one form.
  variables.oneOf("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", ["cumulative"]);
  variables.oneOf("OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION", ["explicit_bucket_histogram"]);
  return {
    ...destinations,
    intervalMs: variables.integer("OTEL_METRIC_EXPORT_INTERVAL", 1) ?? 60_000,
    timeoutMs: variables.timeout("OTEL_METRIC_EXPORT_TIMEOUT") ?? 30_000,
  };
}

/** Traces cost time, so the common endpoint alone does not start them. */
function traceSettings(variables: OtelVariables, withDns: boolean): TraceSettings | undefined {
  const exporters = variables.someOf("OTEL_TRACES_EXPORTER", ["otlp", "console", "none"]);
  const hasEndpoint = variables.isSet("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT");
  const destinations = destinationsOf(variables, "TRACES", exporters ?? (hasEndpoint ? ["otlp"] : []));
  if (destinations === undefined) return undefined;
  const propagators = variables.someOf("OTEL_PROPAGATORS", ["tracecontext", "baggage", "none"]);
  const limit = (name: string, least: number): number | undefined =>
    variables.integer(`OTEL_SPAN_ATTRIBUTE_${name}_LIMIT`, least) ??
    variables.integer(`OTEL_ATTRIBUTE_${name}_LIMIT`, least);
  return {
    ...destinations,
    withDns,
    readsTraceparent: propagators?.includes("tracecontext") ?? true,
    sampling: samplingOf(variables),
    batching: {
      scheduledDelayMillis: variables.integer("OTEL_BSP_SCHEDULE_DELAY", 0) ?? 5000,
      exportTimeoutMillis: variables.timeout("OTEL_BSP_EXPORT_TIMEOUT") ?? 30_000,
      maxQueueSize: variables.integer("OTEL_BSP_MAX_QUEUE_SIZE", 1) ?? 2048,
      maxExportBatchSize: variables.integer("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1) ?? 512,
    },
    limits: {
      attributeCountLimit: limit("COUNT", 0) ?? 128,
      attributeValueLengthLimit: limit("VALUE_LENGTH", 1) ?? Infinity,
    },
  };
}

function destinationsOf(variables: OtelVariables, signal: string, exporters: string[]): Destinations | undefined {
  const console = exporters.includes("console");
  if (!exporters.includes("otlp")) return console ? { console, otlp: undefined } : undefined;
  const [own, common] = [`OTEL_EXPORTER_OTLP_${signal}`, "OTEL_EXPORTER_OTLP"];
  const protocol = variables.oneOf(`${own}_PROTOCOL`, PROTOCOLS) ?? variables.oneOf(`${common}_PROTOCOL`, PROTOCOLS);
  const [ownTimeoutMs, commonTimeoutMs] = [own, common].map((prefix) => variables.timeout(`${prefix}_TIMEOUT`));
  return {
    console,
    otlp: { protocol: protocol ?? "http/protobuf", timeoutMs: ownTimeoutMs ?? commonTimeoutMs ?? 10_000 },
  };
}

function samplingOf(variables: OtelVariables): TraceSettings["sampling"] {
  const names = [...SAMPLERS, ...SAMPLERS.map((name) => `parentbased_${name}`)];
  const name = variables.oneOf("OTEL_TRACES_SAMPLER", names) ?? "parentbased_always_on";
  const asked = name.endsWith("traceidratio") ? variables.ratio("OTEL_TRACES_SAMPLER_ARG") : undefined;
  return { ratio: asked ?? (name.endsWith("always_off") ? 0 : 1), isParentBased: name.startsWith("parentbased_") };
}
