import { expect, test } from "vitest";
import { Histogram } from "../../src/runtime/histogram.js";
import { beforeAnyDn, HISTORY_MS, SAMPLE_MS, StatusMonitor } from "../../src/telemetry/status.js";
import { dnOf, openCache, putOf } from "../support/cache.js";
import { range } from "../support/sidecar.js";

test.each([
  ["connection refused", "connection refused"],
  ["no such object: cn=Ada King,o=t", "no such object: …"],
  ["refused 'UID = ada , o = t' today", "refused …"],
  ["bad filter (&(uid=ada)(x=y))", "bad filter …"],
  ["see ldap://host/uid%3Dada", "see …"],
])("%j is shown as %j", (text, shown) => expect(beforeAnyDn(text)).toBe(shown));

test("traffic is that of each interval, and only ten minutes are kept", async () => {
  const core = await openCache();
  const requests = new Histogram();
  const monitor = new StatusMonitor(core, requests);
  monitor.start();
  core.cache.put(putOf("o=a", "x"));
  for (const dn of ["o=a", "o=a", "o=a", "o=b"]) core.cache.get(dnOf(dn).key);
  for (const i of range(100)) requests.record(i < 98 ? 0.0007 : 0.3);
  for (const _ of range(2)) await core.clock.advance(SAMPLE_MS);

  const none = { hitRatio: undefined, medianSeconds: undefined, p99Seconds: undefined };
  expect(monitor.read().traffic).toEqual([
    {
      ageMs: SAMPLE_MS,
      hitRatio: 0.75,
      requestsPerSecond: 20,
      medianSeconds: expect.closeTo(0.000755, 6),
      p99Seconds: 0.375,
    },
    { ageMs: 0, requestsPerSecond: 0, ...none },
  ]);
  for (const _ of range(200)) await core.clock.advance(SAMPLE_MS);
  const { traffic } = monitor.read();
  expect([traffic.at(0).ageMs, traffic.some(({ hitRatio }) => hitRatio)]).toEqual([HISTORY_MS - 2 * SAMPLE_MS, false]);
});
