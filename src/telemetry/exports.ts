import { DiagLogLevel, diag } from "@opentelemetry/api";
import { setGlobalErrorHandler } from "@opentelemetry/core";
import type { Metric } from "./metric.js";
import type { OtelVariables } from "./otel-variables.js";
import type { MetricSettings, OtlpSettings, TraceSettings } from "./otlp-settings.js";
import { RESOURCE } from "./resource.js";
import type { Tracing } from "./tracing.js";

/** The signals that are being sent. */
export interface Exports {
  readonly metrics: { shutdown(): Promise<void> } | undefined;
  readonly tracing: Tracing | undefined;
}

export interface ExportDeps {
  /** Collects the warnings about settings, including an exporter that cannot start. */
  readonly variables: OtelVariables;
  readonly read: () => Metric[];
  readonly onError: (error: unknown) => void;
}

/** Loads and starts only the exporters that the settings ask for. */
export async function startExports(
  { metrics, traces }: OtlpSettings,
  { variables, read, onError }: ExportDeps,
): Promise<Exports> {
  const { warnings } = variables;
  const giveUp =
    (signal: string) =>
    (error: Error): undefined =>
      void warnings.add(`${signal} are not exported: ${error.message}`);
  setGlobalErrorHandler(onError);
  // The SDK reports the variables that it reads itself, such as an unreadable certificate, only to this logger.
  listenToSdk((message) => variables.isNamedIn(message) || warnings.add(message));
  const exports = {
    metrics: metrics && (await startMetrics(metrics, read).catch(giveUp("metrics"))),
    tracing: traces && (await startTraces(traces).catch(giveUp("traces"))),
  };
  diag.disable();
  return exports;
}

async function startMetrics(settings: MetricSettings, read: () => Metric[]): Promise<Exports["metrics"]> {
  const { pushMetrics } = await import("./otlp-metrics.js");
  return pushMetrics(settings, RESOURCE, read);
}

async function startTraces(settings: TraceSettings): Promise<Tracing> {
  const { Tracing } = await import("./tracing.js");
  return Tracing.start(settings, RESOURCE);
}

function listenToSdk(onWarning: (message: string) => void): void {
  const ignore = (): void => {};
  diag.setLogger(
    { error: onWarning, warn: onWarning, info: ignore, debug: ignore, verbose: ignore },
    DiagLogLevel.WARN,
  );
}
