import { Histogram } from "../runtime/histogram.js";
import { processGauge } from "../runtime/memory/memory-gauge.js";
import { counter, durations, gauge, labelled, type Metric } from "./metric.js";

const SAMPLE_MS = 20;

/** Memory, CPU time and event-loop delay. */
export class ProcessMetrics {
  /** Cumulative, because percentiles that reset at each reading would be wrong when there are two scrapers. */
  private readonly delays = new Histogram();
  private sampledAt = performance.now();
  private readonly sampler = setInterval(() => this.sample(), SAMPLE_MS).unref();

  constructor(private readonly memoryLimitBytes: number) {}

  read(): Metric[] {
    const { rss, heapUsed } = process.memoryUsage();
    const { user, system } = process.cpuUsage();
    const cpuSeconds = labelled("cpu.mode", { user: user / 1e6, system: system / 1e6 });
    return [
      gauge("process.memory.usage", "Resident memory", rss, "By"),
      gauge("ditcache.memory_used", "What counts against the limit", processGauge.read().residentBytes, "By"),
      gauge("ditcache.memory_limit", "The limit on resident memory", this.memoryLimitBytes, "By"),
      gauge("v8js.memory.heap.used", "Memory in use on the JavaScript heap", heapUsed, "By"),
      counter("process.cpu.time", "CPU time", cpuSeconds, "s"),
      durations("nodejs.eventloop.delay", `How late a timer of ${SAMPLE_MS} ms fires`, [[{}, this.delays]]),
    ];
  }

  stop(): void {
    clearInterval(this.sampler);
  }

  private sample(): void {
    const now = performance.now();
    this.delays.record(Math.max(0, now - this.sampledAt - SAMPLE_MS) / 1000);
    this.sampledAt = now;
  }
}
