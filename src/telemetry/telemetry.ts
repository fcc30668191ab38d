import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { setGlobalErrorHandler } from "@opentelemetry/core";
import { detectResources, envDetector, type Resource, resourceFromAttributes } from "@opentelemetry/resources";
import type { Logger } from "pino";
import { ConfigError } from "../config/config-error.js";
import { systemClock } from "../runtime/clock.js";
import { LogRateLimiter } from "../runtime/log-rate-limiter.js";
import { causeOf } from "../runtime/system-cause.js";
import { VERSION } from "../runtime/version.js";
import { CallMetrics } from "./call-metrics.js";
import { type CallWatcher, combineWatchers, type WatchedMethod } from "./call-watcher.js";
import type { Metric } from "./metric.js";
import { readOtlpSettings } from "./otlp-settings.js";
import { ProcessMetrics } from "./process-metrics.js";
import { PROMETHEUS_CONTENT_TYPE, prometheusText } from "./prometheus.js";
import type { Tracing } from "./tracing.js";

/** A collector that is down must not hold up the exit. */
const LAST_EXPORT_MS = 2000;

/** Metrics for scrapers, and metrics and traces for an OTLP collector. */
export class Telemetry {
  private readonly resource: Resource = resourceFromAttributes({
    "service.name": "ditcache",
    "service.version": VERSION,
  }).merge(detectResources({ detectors: [envDetector] }));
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
    const { metrics, traces } = readOtlpSettings(env);
    setGlobalErrorHandler((error) => this.warn(error));
    try {
      if (metrics !== undefined) {
        const { pushMetrics } = await import("./otlp-metrics.js");
        this.senders.push(await pushMetrics(metrics, this.resource, () => this.read()));
      }
      if (traces !== undefined) {
        const { Tracing } = await import("./tracing.js");
        this.tracing = await Tracing.start(traces, this.resource);
        this.senders.push(this.tracing);
      }
    } catch (error) {
      throw new ConfigError(`OTEL_EXPORTER_OTLP_*: ${(error as Error).message}`);
    }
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

  private read(): Metric[] {
    return [...this.readCore(), ...this.calls.read(), ...this.process.read()];
  }

  private warn(error: unknown): void {
    if (!this.warningLimiter.allow()) return;
    this.log.warn({ cause: causeOf(error) }, "cannot export telemetry");
  }
}
