import type { Resource } from "@opentelemetry/resources";
import { MeterProvider, PeriodicExportingMetricReader, type PushMetricExporter } from "@opentelemetry/sdk-metrics";
import type { Metric } from "./metric.js";
import { toResourceMetrics } from "./metric-data.js";
import type { OtlpSettings, Protocol } from "./otlp-settings.js";

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPMetricExporter: new () => PushMetricExporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-metrics-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-metrics-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-metrics-otlp-grpc"),
};

/** Sends the metrics at intervals, and once more at `shutdown`. */
export async function pushMetrics(
  { protocol, intervalMs, timeoutMs }: NonNullable<OtlpSettings["metrics"]>,
  resource: Resource,
  read: () => Metric[],
): Promise<MeterProvider> {
  const { OTLPMetricExporter } = await EXPORTERS[protocol]();
  const reader = new PeriodicExportingMetricReader({
    exporter: new OTLPMetricExporter(),
    exportIntervalMillis: intervalMs,
    exportTimeoutMillis: Math.min(timeoutMs, intervalMs),
    metricProducers: [{ collect: async () => ({ resourceMetrics: toResourceMetrics(resource, read()), errors: [] }) }],
  });
  return new MeterProvider({ resource, readers: [reader] });
}
