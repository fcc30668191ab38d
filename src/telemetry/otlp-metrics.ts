import type { Resource } from "@opentelemetry/resources";
import {
  ConsoleMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
  type PushMetricExporter,
} from "@opentelemetry/sdk-metrics";
import type { Metric } from "./metric.js";
import { toResourceMetrics } from "./metric-data.js";
import type { MetricSettings, Protocol } from "./otlp-settings.js";

type Exporter = new (options: { timeoutMillis: number }) => PushMetricExporter;

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPMetricExporter: Exporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-metrics-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-metrics-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-metrics-otlp-grpc"),
};

/** Sends the metrics at intervals, and once more at `shutdown`. */
export async function pushMetrics(
  { console, otlp, intervalMs, timeoutMs }: MetricSettings,
  resource: Resource,
  read: () => Metric[],
): Promise<MeterProvider> {
  const exporters: PushMetricExporter[] = console ? [new ConsoleMetricExporter()] : [];
  if (otlp !== undefined) {
    const { OTLPMetricExporter } = await EXPORTERS[otlp.protocol]();
    exporters.push(new OTLPMetricExporter({ timeoutMillis: otlp.timeoutMs }));
  }
  const readers = exporters.map(
    (exporter) =>
      new PeriodicExportingMetricReader({
        exporter,
        exportIntervalMillis: intervalMs,
        // The reader refuses a longer one. When it passes, the export goes on, and only stops holding up the next.
        exportTimeoutMillis: Math.min(timeoutMs, intervalMs),
        metricProducers: [
          { collect: async () => ({ resourceMetrics: toResourceMetrics(resource, read()), errors: [] }) },
        ],
      }),
  );
  return new MeterProvider({ resource, readers });
}
