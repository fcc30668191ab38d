import { FEED_STATES } from "../sources/directory/freshness.js";
import type { Upstream } from "../sources/directory/upstream.js";
import { counter, durations, gauge, labelled, type Metric, type Series } from "./metric.js";

export function upstreamMetrics(upstream: Upstream): Metric[] {
  const { client, freshness, invalidator, lookups, mirror, missed, refreshes } = upstream;
  const states = FEED_STATES.map((state): Series<number> => [{ state }, Number(freshness.feed === state)]);
  const mirrorMetrics = mirror && [
    gauge("ditcache.upstream.mirror.whole", "1 if the mirror is loaded and fits", Number(mirror.isWhole)),
    gauge("ditcache.upstream.mirror.holes", "Changed entries that it has yet to read again", mirror.refetches.size),
  ];
  return [
    gauge("ditcache.upstream.up", "1 if the directory could be reached when last tried", Number(client.isUp)),
    counter("ditcache.upstream.requests", "Requests to the directory", labelled("outcome", client.counts)),
    counter(
      "ditcache.upstream.lookups",
      "Small searches, as for users and groups, that it answered",
      lookups.answeredCount,
    ),
    gauge("ditcache.upstream.requests.in_flight", "Requests that await the directory's answer", client.inFlight),
    durations("ditcache.upstream.request.duration", "From a request to the directory's answer", [
      [{}, client.durations],
    ]),
    gauge("ditcache.upstream.feed.state", "1 for the state that the change feed is in", states),
    counter("ditcache.upstream.feed.events", "Changes that the feed reported", invalidator.counts.events),
    counter(
      "ditcache.upstream.feed.resets",
      "Times that all the directory's entries were dropped",
      invalidator.counts.resets,
    ),
    counter(
      "ditcache.upstream.feed.missed_changes",
      "Changes that a refresh found and a live feed had not reported",
      missed.count,
    ),
    counter(
      "ditcache.upstream.refreshes",
      "Answers asked for again ahead of max_age",
      labelled("outcome", refreshes.counts),
    ),
    ...(mirrorMetrics ?? []),
  ];
}
