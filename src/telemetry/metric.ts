import type { Attributes } from "@opentelemetry/api";
import type { Histogram } from "../runtime/histogram.js";

export type Series<Value> = readonly [labels: Attributes, value: Value];

interface Described {
  /** As OpenTelemetry spells it: with dots, and without the unit. */
  readonly name: string;
  readonly unit: "" | "By" | "s";
  readonly description: string;
}

/** A snapshot of numbers that the core counts in plain fields, so that recording an event costs only an addition. */
export type Metric = Described &
  (
    | { readonly kind: "counter" | "gauge"; readonly series: readonly Series<number>[] }
    | { readonly kind: "histogram"; readonly series: readonly Series<Histogram>[] }
  );

type Values = number | readonly Series<number>[];

export function counter(name: string, description: string, values: Values, unit: Metric["unit"] = ""): Metric {
  return { kind: "counter", name, unit, description, series: seriesOf(values) };
}

export function gauge(name: string, description: string, values: Values, unit: Metric["unit"] = ""): Metric {
  return { kind: "gauge", name, unit, description, series: seriesOf(values) };
}

export function durations(name: string, description: string, series: readonly Series<Histogram>[]): Metric {
  return { kind: "histogram", name, unit: "s", description, series };
}

/** One series for each of a record's counts, with its name as the label. */
export function labelled(label: string, counts: Record<string, number>, common: Attributes = {}): Series<number>[] {
  return Object.entries(counts).map(([name, count]) => [{ ...common, [label]: name }, count]);
}

function seriesOf(values: Values): readonly Series<number>[] {
  return typeof values === "number" ? [[{}, values]] : values;
}
