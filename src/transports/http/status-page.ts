import { createHash } from "node:crypto";
import type { ServerResponse } from "node:http";
import { printable } from "../../config/quote.js";
import { formatBytes } from "../../runtime/format-bytes.js";
import { VERSION } from "../../runtime/version.js";
import { type Fleet, SAMPLE_MS, type Status } from "../../telemetry/status.js";
import { Html, html } from "./html.js";
import { type Plot, plotOf } from "./plot.js";
import { STYLE } from "./status-style.js";

type Part = Status["parts"][number];
type Tone = "ok" | "warning" | "failed" | "quiet";

const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  // The page can run no script and load nothing, whatever text a server gets into it.
  "content-security-policy": `default-src 'none'; style-src 'sha256-${createHash("sha256").update(STYLE).digest("base64")}'; img-src data:; frame-ancestors 'none'`,
  "cache-control": "no-store",
};

const PART_NAMES = { directory: "Directory", feed: "Change feed", mirror: "Mirror", redis: "Redis" } as const;

const PLOTS: readonly Plot[] = [
  { title: "Hit ratio", lines: [{ valueOf: ({ hitRatio }) => hitRatio }], format: percent, top: 1 },
  { title: "Requests a second", lines: [{ valueOf: ({ requestsPerSecond }) => requestsPerSecond }], format: rounded },
  {
    title: "Latency",
    lines: [
      { name: "median", valueOf: ({ medianSeconds }) => medianSeconds },
      { name: "p99", valueOf: ({ p99Seconds }) => p99Seconds },
    ],
    format: (seconds) => duration(1000 * seconds),
  },
];

export function sendStatusPage(response: ServerResponse, status: Status, isReady: boolean): void {
  response.writeHead(200, HEADERS).end(pageOf(status, isReady).source);
}

function pageOf(status: Status, isReady: boolean): Html {
  const { uptimeMs, parts, traffic, levels, memory, fleet } = status;
  const [tone, verdict] = verdictOn(status, isReady);
  const isCut = JSON.stringify(parts).includes("…");
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="${SAMPLE_MS / 1000}">
<link rel="icon" href="data:,">
<title>ditcache: ${verdict}</title>
<style>${new Html(STYLE)}</style>
<header><h1>ditcache</h1><p role="status" class="state ${tone}">${verdict}</p></header>
<main>
<h2>Sources</h2>
<div class="cards">${parts.map((part) => partCard(part, status))}</div>
${parts.length === 0 && html`<p class="quiet">Neither a directory nor Redis is configured.</p>`}
${isCut && html`<p><small>This page shows no DN, and no server's own words. <code>ditcache stats</code> and <code>ditcache doctor</code> give the whole text.</small></p>`}
<h2>Traffic</h2>
<div class="cards">${PLOTS.map((plot) => plotOf(plot, traffic))}</div>
<h2>Levels</h2>
<div class="cards">${levels.map(levelCard)}</div>
<h2>Process and fleet</h2>
<div class="cards">${memoryCard(memory)}${fleetCard(fleet)}</div>
</main>
<footer>Version ${VERSION}, up for ${duration(uptimeMs)}. <a href="metrics">Metrics</a></footer>
</html>
`;
}

function verdictOn({ parts, levels }: Status, isReady: boolean): [Tone, string] {
  if (!isReady) return ["warning", "Not ready"];
  const isBroken = parts.some(({ problem }) => problem) || levels.some(({ state }) => state === "out of service");
  if (isBroken) return ["failed", "Needs attention"];
  return parts.some(({ warnings }) => warnings.length > 0) ? ["warning", "Working, with warnings"] : ["ok", "Working"];
}

function partCard({ component, summary, problem, warnings }: Part, { feed }: Status): Html {
  const remarks = [...(problem ? [problem] : []), ...warnings].map(
    (each) =>
      html`<p class="${each === problem ? "failed" : "warning"}">${printable(each.cause)}</p><p><b>What to do:</b> ${printable(each.advice)}</p>`,
  );
  const ago = (ms: number | undefined): string => (ms === undefined ? "none yet" : `${duration(ms)} ago`);
  const ages =
    component === "feed" &&
    feed &&
    facts({ "Last change": ago(feed.changeAgeMs), "Last verified": ago(feed.heartbeatAgeMs) });
  const state = problem ? stateOf("failed", "Not working") : stateOf("ok", "Working");
  return card(PART_NAMES[component], state, html`<p class="quiet">${printable(summary)}</p>${remarks}${ages}`);
}

function levelCard(level: Status["levels"][number]): Html {
  const { name, type, state, entryCount, maxEntries, sizeBytes, maxSizeBytes, hits, evictions } = level;
  const fill = Math.max(entryCount / (maxEntries || Infinity), sizeBytes / (maxSizeBytes || Infinity));
  const aside =
    state === "in service" ? html`<small>${type}</small>` : stateOf(state === "disabled" ? "quiet" : "failed", state);
  const rows = facts({
    Entries: `${count(entryCount)}${maxEntries > 0 ? ` of ${count(maxEntries)}` : ""}`,
    Size: `${formatBytes(sizeBytes)}${maxSizeBytes > 0 ? ` of ${formatBytes(maxSizeBytes)}` : ""}`,
    Hits: count(hits),
    Evicted: count(evictions),
  });
  return card(name, aside, html`${bar(fill, `Fill of ${name}`)}${rows}`);
}

function memoryCard({ usedBytes, cacheBytes, limitBytes }: Status["memory"]): Html {
  const rows = facts({
    "In use": `${formatBytes(usedBytes)} of ${formatBytes(limitBytes)}`,
    "Entries and their index": formatBytes(cacheBytes),
  });
  const share = usedBytes / limitBytes;
  return card("Memory", html`<small>${percent(share)}</small>`, html`${bar(share, "Memory in use")}${rows}`);
}

function fleetCard(fleet: Fleet | undefined): Html {
  if (fleet === undefined)
    return card("Fleet", html``, html`<p class="quiet">This sidecar shares nothing through Redis.</p>`);
  const rows = facts({
    "Changes sent": count(fleet.sentChanges),
    "Changes heard from others": count(fleet.receivedChanges),
    "Changes still to send": count(fleet.owedChanges),
    "Misses that Redis answered": `${count(fleet.hits)} of ${count(fleet.hits + fleet.misses)}`,
  });
  return card(
    "Fleet",
    html`<small>${fleet.isSubscribed ? "changes are pushed" : "changes are not pushed"}</small>`,
    rows,
  );
}

function card(title: string, aside: Html, body: Html): Html {
  return html`<section class="card" aria-label="${title}"><div class="heading"><h3>${title}</h3>${aside}</div>${body}</section>\n`;
}

function stateOf(tone: Tone, text: string): Html {
  return html`<span class="state ${tone}">${text}</span>`;
}

function facts(values: Record<string, string>): Html {
  return html`<dl>${Object.entries(values).map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

function bar(share: number, label: string): Html {
  return html`<progress value="${share.toFixed(3)}" aria-label="${label}"></progress>`;
}

function count(value: number): string {
  return value.toLocaleString("en");
}

function rounded(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}

const UNITS_MS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000, ms: 1 };

function duration(ms: number): string {
  const [unit, unitMs] = Object.entries(UNITS_MS).find(([, least]) => ms >= least) ?? ["µs", 0.001];
  return `${rounded(ms / unitMs)} ${unit}`;
}
