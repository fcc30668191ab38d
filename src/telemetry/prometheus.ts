import { PrometheusSerializer } from "@opentelemetry/exporter-prometheus";
import type { Resource } from "@opentelemetry/resources";
import type { Metric } from "./metric.js";
import { toResourceMetrics } from "./metric-data.js";

export const PROMETHEUS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/**
 * An OTLP collector adds these suffixes when it exports to Prometheus, but the serializer does not. They are added here
 * so that a metric has the same name by either route.
 */
const UNIT_SUFFIXES: Record<Metric["unit"], string> = { "": "", By: "_bytes", s: "_seconds" };
const WITHOUT_SCOPE_LABELS = true;

export function prometheusText(resource: Resource, metrics: readonly Metric[]): string {
  const renamed = metrics.map(
    (metric): Metric => ({ ...metric, name: metric.name + UNIT_SUFFIXES[metric.unit], unit: "" }),
  );
  const serializer = new PrometheusSerializer(undefined, false, undefined, false, WITHOUT_SCOPE_LABELS);
  return serializer.serialize(toResourceMetrics(resource, renamed));
}
