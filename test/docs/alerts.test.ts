import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";

const distinct = (text: string, pattern: RegExp) => [...new Set(text.match(pattern))].sort();

/** What an expression and its description must both name. */
const termsOf = (text: string) => ({
  metrics: distinct(text, /\b(ditcache_|rpc_server_)\w+/g),
  statuses: distinct(text, /\b[A-Z][A-Z_]{3,}\b/g),
});

test("the manual's table gives each alert's severity, delay, metrics and threshold", () => {
  const rules = parse(readFileSync("deploy/monitoring/alerts.yaml", "utf8")).groups.flatMap(({ rules }) => rules);
  const defined = rules.map(({ alert, labels, for: delay, expr }) => {
    const share = /> ([\d.]+)/.exec(expr)?.[1];
    return { alert, severity: labels.severity, delay, ...termsOf(expr), share: share && Number(share) };
  });

  const rows = readFileSync("docs/deploy.md", "utf8").match(/^\| `Ditcache.*/gm);
  const documented = rows.map((row) => {
    const [, alert, severity, delay, condition] = row.split("|").map((cell) => cell.replaceAll("`", "").trim());
    const percent = /([\d.]+)%/.exec(condition)?.[1];
    return { alert, severity, delay, ...termsOf(condition), share: percent && Number(percent) / 100 };
  });

  expect(documented).toEqual(defined);
});
