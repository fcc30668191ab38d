import fc from "fast-check";
import { expect, test } from "vitest";
import { ChangeLog } from "../../src/cache/change-log.js";
import { keyOf } from "../support/cache.js";

test("however much it has had to forget, it never passes a fill that a change overtook", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(12)), { maxLength: 100, size: "large" }), (steps) => {
      const log = new ChangeLog(200);
      const fills: { token: string; dn: number; isOvertaken: boolean }[] = [];
      for (const [isChange, dn] of steps) {
        if (isChange) log.entryChanged(keyOf(`cn=${dn}`), undefined);
        else fills.push({ token: log.issueToken(), dn, isOvertaken: false });
        for (const fill of fills) fill.isOvertaken ||= isChange && fill.dn === dn;
        const passed = fills.filter((fill) => !log.isOutdated(fill.token, keyOf(`cn=${fill.dn}`), undefined));
        expect(passed.filter((fill) => fill.isOvertaken)).toEqual([]);
        if (!isChange) expect(passed).toContain(fills.at(-1));
      }
    }),
  );
});

test("a token outlives ten thousand changes to other entries, but not a million", () => {
  const log = new ChangeLog();
  const token = log.issueToken();
  const isOutdatedAfter = (from: number, to: number) => {
    for (let i = from; i < to; i++) log.entryChanged(`uid=${i},ou=people,dc=example,dc=com` as never, undefined);
    return log.isOutdated(token, keyOf("o=t"), undefined);
  };
  expect([isOutdatedAfter(0, 10_000), isOutdatedAfter(10_000, 1_000_000)]).toEqual([false, true]);
});

test("a token from another run is outdated, and one that is no token is refused", () => {
  const log = new ChangeLog();
  log.issueToken();
  expect(log.isOutdated(new ChangeLog().issueToken(), keyOf("o=t"), undefined)).toBe(true);
  expect(() => log.isOutdated("nonsense", keyOf("o=t"), undefined)).toThrow(/^fill_token: /);
});
