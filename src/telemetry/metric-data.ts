import { type HrTime, ValueType } from "@opentelemetry/api";
import { millisToHrTime } from "@opentelemetry/core";
import type { Resource } from "@opentelemetry/resources";
import {
  AggregationTemporality,
  type DataPoint,
  DataPointType,
  type MetricData,
  type ResourceMetrics,
} from "@opentelemetry/sdk-metrics";
import { VERSION } from "../runtime/version.js";
import type { Metric, Series } from "./metric.js";

const startTime: HrTime = millisToHrTime(performance.timeOrigin);

/**
 * Puts readings in the form that OpenTelemetry's exporters take. The SDK's observable instruments
 * would do that too, but they repeat a series for ever once they have seen it, and levels go away.
 */
export function toResourceMetrics(resource: Resource, metrics: readonly Metric[]): ResourceMetrics {
  const endTime = millisToHrTime(Date.now());
  const present = metrics.filter(({ series }) => series.length > 0);
  const scope = { name: "ditcache", version: VERSION };
  return { resource, scopeMetrics: [{ scope, metrics: present.map((metric) => toMetricData(metric, endTime)) }] };
}

function toMetricData(metric: Metric, endTime: HrTime): MetricData {
  const { name, unit, description } = metric;
  const common = {
    descriptor: { name, unit, description, valueType: unit === "s" ? ValueType.DOUBLE : ValueType.INT },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
  };
  const point = <Value>([attributes, value]: Series<Value>): DataPoint<Value> => ({
    startTime,
    endTime,
    attributes,
    value,
  });
  switch (metric.kind) {
    case "counter":
      return { ...common, dataPointType: DataPointType.SUM, isMonotonic: true, dataPoints: metric.series.map(point) };
    case "gauge":
      return { ...common, dataPointType: DataPointType.GAUGE, dataPoints: metric.series.map(point) };
    case "histogram": {
      const dataPoints = metric.series.map(([labels, { bounds, counts, count, sum }]) =>
        point([labels, { buckets: { boundaries: [...bounds], counts: [...counts] }, count, sum }]),
      );
      return { ...common, dataPointType: DataPointType.HISTOGRAM, dataPoints };
    }
  }
}
