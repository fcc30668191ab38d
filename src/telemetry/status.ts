import { type LevelStats, statsOf } from "../cache/stats.js";
import { type Histogram, quantileOf } from "../runtime/histogram.js";
import { processGauge } from "../runtime/memory/memory-gauge.js";
import type { Core } from "../service/core.js";
import { healthOfSources, warningsOfSources } from "../service/health.js";
import { beforeServerWords, type Health, type Problem } from "../sources/health.js";

export const SAMPLE_MS = 5000;
export const HISTORY_MS: number = 10 * 60_000;

/** What the status page shows. It holds no entry data, DN or secret. */
export interface Status {
  readonly uptimeMs: number;
  readonly parts: readonly (Health & { readonly warnings: readonly Problem[] })[];
  /** Undefined without a directory. Each is undefined until it has first happened. */
  readonly feed: { readonly changeAgeMs: number | undefined; readonly heartbeatAgeMs: number | undefined } | undefined;
  /** Oldest first. */
  readonly traffic: readonly Traffic[];
  readonly levels: readonly (LevelStats & { readonly state: "in service" | "disabled" | "out of service" })[];
  readonly memory: { readonly usedBytes: number; readonly cacheBytes: number; readonly limitBytes: number };
  readonly fleet: Fleet | undefined;
}

/** Between two samples. What is undefined had nothing to be measured on. */
export interface Traffic {
  /** How long ago the interval ended. */
  readonly ageMs: number;
  readonly hitRatio: number | undefined;
  readonly requestsPerSecond: number;
  readonly medianSeconds: number | undefined;
  readonly p99Seconds: number | undefined;
}

export interface Fleet {
  readonly isSubscribed: boolean;
  readonly sentChanges: number;
  readonly receivedChanges: number;
  readonly owedChanges: number;
  readonly hits: number;
  readonly misses: number;
}

interface Sample {
  readonly at: number;
  readonly hits: number;
  readonly misses: number;
  readonly durationCounts: readonly number[];
}

/** Keeps ten minutes of counters, so that a page has plots at its first view. */
export class StatusMonitor {
  private readonly samples: Sample[] = [];
  private cancelSample: (() => void) | undefined;

  constructor(
    private readonly core: Core,
    private readonly requests: Histogram,
  ) {}

  start(): void {
    if (this.samples.push(this.sample()) > HISTORY_MS / SAMPLE_MS) this.samples.shift();
    this.cancelSample = this.core.clock.after(SAMPLE_MS, () => this.start());
  }

  stop(): void {
    this.cancelSample?.();
  }

  read(): Status {
    const { core } = this;
    const { cache, upstream, shared, clock } = core;
    const stats = statsOf(cache);
    const warnings = warningsOfSources(core);
    const ageOf = (at = -Infinity): number | undefined => (at === -Infinity ? undefined : clock.now() - at);
    return {
      uptimeMs: 1000 * process.uptime(),
      parts: healthOfSources(core).map(({ component, summary, problem }) => ({
        component,
        summary: publicPartOf(summary),
        problem: problem && publicProblemOf(problem),
        warnings: warnings.filter((each) => each.component === component).map(publicProblemOf),
      })),
      feed: upstream && {
        changeAgeMs: ageOf(upstream.invalidator.lastEventAt),
        heartbeatAgeMs: ageOf(upstream.freshness.verifiedAt),
      },
      traffic: this.traffic(),
      levels: cache.levels.all.map(({ settings, store }, i) => ({
        ...(stats.levels[i] as LevelStats),
        state: settings.disabled ? "disabled" : store.isUsable ? "in service" : "out of service",
      })),
      memory: {
        usedBytes: processGauge.read().residentBytes,
        cacheBytes: stats.memoryBytes,
        limitBytes: core.memoryLimitBytes,
      },
      fleet: shared && {
        isSubscribed: shared.isSubscribed,
        sentChanges: shared.publisher.counts.published,
        receivedChanges: shared.subscriber.counts.received,
        owedChanges: shared.publisher.owedCount,
        hits: shared.entries.counts.hit,
        misses: shared.entries.counts.miss,
      },
    };
  }

  /** The present takes the newest sample's place, so that the last interval is up to date, yet not very short. */
  private traffic(): Traffic[] {
    const now = this.sample();
    const starts = this.samples.length > 1 ? this.samples.slice(0, -1) : this.samples;
    return starts.map((start, i) => trafficBetween(start, starts[i + 1] ?? now, now.at));
  }

  private sample(): Sample {
    const { hits, misses } = this.core.cache.counts;
    return { at: this.core.clock.now(), hits, misses, durationCounts: [...this.requests.counts] };
  }
}

function trafficBetween(start: Sample, end: Sample, now: number): Traffic {
  const [hits, misses] = [end.hits - start.hits, end.misses - start.misses];
  const counts = end.durationCounts.map((count, bucket) => count - (start.durationCounts[bucket] ?? 0));
  return {
    ageMs: now - end.at,
    hitRatio: hits + misses === 0 ? undefined : hits / (hits + misses),
    requestsPerSecond: (1000 * counts.reduce((sum, count) => sum + count, 0)) / Math.max(1, end.at - start.at),
    medianSeconds: quantileOf(counts, 0.5),
    p99Seconds: quantileOf(counts, 0.99),
  };
}

function publicProblemOf({ cause, advice }: Problem): Problem {
  return { cause: publicPartOf(cause), advice: publicPartOf(advice) };
}

function publicPartOf(text: string): string {
  return beforeAnyDn(beforeServerWords(text));
}

/**
 * Our own words may name a DN or a filter. Where one ends cannot be told, but each begins with a name and "=", so the text
 * is cut there.
 */
export function beforeAnyDn(text: string): string {
  const equals = text.search(/=|%3d/i);
  return equals < 0 ? text : `${text.slice(0, equals).trimEnd().replace(/\S*$/, "")}…`;
}
