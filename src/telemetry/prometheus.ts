import type { Attributes } from "@opentelemetry/api";
import type { Histogram } from "../runtime/histogram.js";
import { gauge, type Metric, type Series } from "./metric.js";

export const PROMETHEUS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** An OTLP collector adds these suffixes when it exports to Prometheus, so a metric has the same name by either route. */
const UNIT_SUFFIXES: Record<Metric["unit"], string> = { "": "", By: "_bytes", s: "_seconds" };

/**
 * Writes Prometheus's text format. OpenTelemetry's serializer writes the same text, but it loads the whole metrics SDK,
 * which would add 5 MiB to every sidecar that is scraped.
 */
export function prometheusText(resource: Attributes, metrics: readonly Metric[]): string {
  const target = gauge("target_info", "Target metadata", [[resource, 1]]);
  return [target, ...metrics.filter(({ series }) => series.length > 0)].flatMap(linesOf).join("");
}

function linesOf(metric: Metric): string[] {
  const name = sanitized(metric.name + UNIT_SUFFIXES[metric.unit]) + (metric.kind === "counter" ? "_total" : "");
  const samples =
    metric.kind === "histogram"
      ? metric.series.flatMap((series) => histogramLines(name, series))
      : metric.series.map(([labels, value]) => sampleLine(name, labels, value));
  return [`# HELP ${name} ${escaped(metric.description)}\n`, `# TYPE ${name} ${metric.kind}\n`, ...samples];
}

function histogramLines(name: string, [labels, { bounds, counts, count, sum }]: Series<Histogram>): string[] {
  let cumulativeCount = 0;
  const buckets = counts.map((inBucket, i) => {
    cumulativeCount += inBucket;
    return sampleLine(`${name}_bucket`, { ...labels, le: bounds[i] ?? "+Inf" }, cumulativeCount);
  });
  return [sampleLine(`${name}_count`, labels, count), sampleLine(`${name}_sum`, labels, sum), ...buckets];
}

function sampleLine(name: string, labels: Attributes, value: number): string {
  const pairs = Object.entries(labels).map(
    ([label, text = ""]) => `${sanitized(label)}="${escaped(`${text}`).replaceAll('"', '\\"')}"`,
  );
  const number = value === Infinity ? "+Inf" : value === -Infinity ? "-Inf" : value;
  return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${number}\n`;
}

function sanitized(name: string): string {
  return name.replace(/[^a-z0-9]+/gi, "_");
}

function escaped(text: string): string {
  return text.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
}
