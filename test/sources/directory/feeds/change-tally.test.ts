import { expect, test } from "vitest";
import { ChangeTally } from "../../../../src/sources/directory/feeds/sync/change-tally.js";

const csn = (second, server = 0) => `2024013112000${second}.000000Z#000000#00${server}#000000`;
const cookie = (...csns) => `rid=000,csn=${csns.join(";")}`;

test.each([
  ["a visible change", "change 1, put 1", 0],
  ["a hidden change before a visible one", "change 1, put 2, change 2", 1],
  ["a deletion with no cookie message", "delete 1", 0],
  ["a deletion after its cookie message", "change 1, delete 1", 0],
  ["a deletion before its cookie message", "delete 1, change 1", 0],
  ["a hidden change, and a deletion with no cookie message", "change 1, delete 2", 1],
])("%s (%s) leaves %i unexplained", (_, messages, balance) => {
  const tally = new ChangeTally();
  for (const [kind, second] of messages.split(", ").map((message) => message.split(" "))) {
    if (kind === "change") tally.countChange(cookie(csn(second)));
    else tally.countEvent(cookie(csn(second)), kind === "delete");
  }
  expect(tally.balance).toBe(balance);
});

test("contextCSN is compared server by server", () => {
  const tally = new ChangeTally();
  tally.noteCsns(cookie(csn(1, 1), csn(5, 2)));
  expect([`${csn(1, 1)} ${csn(4, 2)}`, csn(2, 1), csn(0, 3)].map((csns) => tally.isBehind(csns))).toEqual([
    false,
    true,
    true,
  ]);
});
