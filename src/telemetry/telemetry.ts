import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { DiagLogLevel, diag } from "@opentelemetry/api";
import { setGlobalErrorHandler } from "@opentelemetry/core";
import type { Resource } from "@opentelemetry/resources";
import type { Logger } from "pino";
import { systemClock } from "../runtime/clock.js";
import { LogRateLimiter } from "../runtime/log-rate-limiter.js";
import { causeOf } from "../runtime/system-cause.js";
import { CallMetrics } from "./call-metrics.js";
import { type CallWatcher, combineWatchers, type WatchedMethod } from "./call-watcher.js";
import type { Metric } from "./metric.js";
import { OtelVariables } from "./otel-variables.js";
import { type MetricSettings, readOtlpSettings, type TraceSettings } from "./otlp-settings.js";
import { ProcessMetrics } from "./process-metrics.js";
import { PROMETHEUS_CONTENT_TYPE, prometheusText } from "./prometheus.js";
import { lacksAskedAttributes, processResource } from "./resource.js";
import type { Tracing } from "./tracing.js";

/** A collector that is down must not hold up the exit. */
const LAST_EXPORT_MS = 2000;

/** Metrics for scrapers, and metrics and traces for an OTLP collector. */
export class Telemetry {
  private readonly resource: Resource = processResource();
  private readonly calls = new CallMetrics();
  private readonly process: ProcessMetrics;
  private readonly senders: { shutdown(): Promise<void> }[] = [];
  private tracing: Tracing | undefined;
  private readonly warningLimiter = new LogRateLimiter(systemClock);

  constructor(
    private readonly readCore: () => Metric[],
    memoryLimitBytes: number,
    private readonly log: Logger,
  ) {
    this.process = new ProcessMetrics(memoryLimitBytes);
  }

  /** Loads only the exporters that the variables ask for. Call it before `watcherFor`. */
  async startExports(env: NodeJS.ProcessEnv): Promise<void> {
    const variables = new OtelVariables(env);
    const { metrics, traces } = readOtlpSettings(variables, env);
    const { warnings } = variables;
    if (lacksAskedAttributes(this.resource, env))
      variables.warnIfSet("OTEL_RESOURCE_ATTRIBUTES", 'write it as key=value,... and percent-encode "=", "," and "%"');
    const giveUp =
      (signal: string) =>
      (error: Error): void =>
        void warnings.add(`${signal} are not exported: ${error.message}`);
    setGlobalErrorHandler((error) => this.warn(error));
    // The SDK reports the variables that it reads itself, such as an unreadable certificate, only to this logger.
    listenToSdk((message) => variables.isNamedIn(message) || warnings.add(message));
    if (metrics !== undefined) await this.startMetrics(metrics).catch(giveUp("metrics"));
    if (traces !== undefined) await this.startTraces(traces).catch(giveUp("traces"));
    diag.disable();
    for (const warning of warnings) this.log.warn({ cause: withoutSecrets(warning) }, "cannot use a telemetry setting");
  }

  readonly watcherFor = (method: WatchedMethod): CallWatcher => {
    const timer = this.calls.watcherFor(method);
    return this.tracing === undefined ? timer : combineWatchers(timer, this.tracing.watcherFor(method));
  };

  readonly serveMetrics = (_: IncomingMessage, response: ServerResponse): void => {
    const text = prometheusText(this.resource, this.read());
    response.writeHead(200, { "content-type": PROMETHEUS_CONTENT_TYPE }).end(text);
  };

  async stop(): Promise<void> {
    this.process.stop();
    const sent = Promise.allSettled(this.senders.map((sender) => sender.shutdown()));
    await Promise.race([sent, sleep(LAST_EXPORT_MS, undefined, { ref: false })]);
  }

  private async startMetrics(settings: MetricSettings): Promise<void> {
    const { pushMetrics } = await import("./otlp-metrics.js");
    this.senders.push(await pushMetrics(settings, this.resource, () => this.read()));
  }

  private async startTraces(settings: TraceSettings): Promise<void> {
    const { Tracing } = await import("./tracing.js");
    this.tracing = await Tracing.start(settings, this.resource);
    this.senders.push(this.tracing);
  }

  private read(): Metric[] {
    return [...this.readCore(), ...this.calls.read(), ...this.process.read()];
  }

  private warn(error: unknown): void {
    if (!this.warningLimiter.allow()) return;
    this.log.warn({ cause: causeOf(error) }, "cannot export telemetry");
  }
}

function listenToSdk(onWarning: (message: string) => void): void {
  const ignore = (): void => {};
  diag.setLogger(
    { error: onWarning, warn: onWarning, info: ignore, debug: ignore, verbose: ignore },
    DiagLogLevel.WARN,
  );
}

/** The SDK's and grpc-js's messages quote an endpoint with its password, and a header with its value. */
function withoutSecrets(message: string): string {
  return message.replace(/\/\/[^/]*@/g, "//").replace(/ value ".*"/s, " value");
}
