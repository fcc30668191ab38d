import { ConfigError } from "../config/config-error.js";
import { quote } from "../config/quote.js";

const PROTOCOLS = ["http/protobuf", "http/json", "grpc"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** What the `OTEL_*` variables ask for. The exporters read the rest themselves: endpoints, headers, certificates. */
export interface OtlpSettings {
  readonly metrics:
    | { readonly protocol: Protocol; readonly intervalMs: number; readonly timeoutMs: number }
    | undefined;
  readonly traces: { readonly protocol: Protocol; readonly withDns: boolean } | undefined;
}

/** Nothing is sent unless a variable asks for it. Traces cost time, so a common endpoint alone does not start them. */
export function readOtlpSettings(env: NodeJS.ProcessEnv): OtlpSettings {
  const read = (name: string): string | undefined => env[name]?.trim().toLowerCase() || undefined;

  function isAskedFor(signal: string, endpoints: string[]): boolean {
    if (read("OTEL_SDK_DISABLED") === "true") return false;
    const variable = `OTEL_${signal}_EXPORTER`;
    const exporters = read(variable)?.split(/\s*,\s*/);
    for (const name of exporters ?? []) oneOf(variable, name, ["otlp", "prometheus", "none"]);
    return exporters?.includes("otlp") ?? endpoints.some(read);
  }

  function protocolOf(signal: string): Protocol {
    const variable = [`OTEL_EXPORTER_OTLP_${signal}_PROTOCOL`, "OTEL_EXPORTER_OTLP_PROTOCOL"].find(read);
    return variable === undefined ? "http/protobuf" : oneOf(variable, read(variable) ?? "", PROTOCOLS);
  }

  function milliseconds(variable: string, otherwise: number): number {
    const text = read(variable) ?? String(otherwise);
    if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
    throw new ConfigError(`${variable}: ${quote(text)} is not a whole number of milliseconds above zero`);
  }

  const sendsMetrics = isAskedFor("METRICS", ["OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"]);
  const sendsTraces = isAskedFor("TRACES", ["OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"]);
  const withDns = oneOf("DITCACHE_TRACE_DNS", read("DITCACHE_TRACE_DNS") ?? "false", ["true", "false"]) === "true";
  return {
    metrics: sendsMetrics
      ? {
          protocol: protocolOf("METRICS"),
          intervalMs: milliseconds("OTEL_METRIC_EXPORT_INTERVAL", 60_000),
          timeoutMs: milliseconds("OTEL_METRIC_EXPORT_TIMEOUT", 30_000),
        }
      : undefined,
    traces: sendsTraces ? { protocol: protocolOf("TRACES"), withDns } : undefined,
  };
}

function oneOf<Name extends string>(variable: string, text: string, names: readonly Name[]): Name {
  const name = names.find((each) => each === text);
  if (name === undefined) throw new ConfigError(`${variable}: ${quote(text)} is not one of ${names.join(", ")}`);
  return name;
}
