import { expect, onTestFinished, test } from "vitest";
import { Staleness } from "../../../src/service/staleness.js";
import { Invalidations } from "../../../src/service/tracking/invalidations.js";
import { trackingKeys } from "../../../src/service/tracking/tracking.js";
import { dnOf, openCache, putOf } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

const LOG_LENGTH = 16_384;

async function subscribedAfterPutting(count: number) {
  const core = await openCache();
  const dns = range(count).map((i) => `cn=${i},ou=a,o=t`);
  for (const dn of dns) core.cache.put(putOf(dn, "x"));
  const subscription = new Invalidations(core, new Staleness(core)).subscribe(() => {});
  onTestFinished(() => subscription.close());
  return { cache: core.cache, dns, subscription };
}

test.each([
  [LOG_LENGTH, { keyCount: LOG_LENGTH, all: false }],
  [LOG_LENGTH + 1, { keyCount: 0, all: true }],
])("a client that is %i removals behind is told %o", async (count, expected) => {
  const { cache, dns, subscription } = await subscribedAfterPutting(count);
  for (const dn of dns) cache.remove(dnOf(dn));
  const { keys, all } = subscription.take();
  expect({ keyCount: keys.length, all }).toEqual(expected);
  expect(subscription.take()).toBeUndefined();
});

test("a clear takes one key, however many entries it drops", async () => {
  const { cache, subscription } = await subscribedAfterPutting(LOG_LENGTH + 1);
  const base = dnOf("ou=a,o=t");
  expect(await cache.clear({ base })).toBe(LOG_LENGTH + 1);
  expect(subscription.take()).toEqual({ keys: [trackingKeys.subtree(base.key)], all: false, incomplete: false });
});
