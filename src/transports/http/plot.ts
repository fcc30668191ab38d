import { HISTORY_MS, type Traffic } from "../../telemetry/status.js";
import { type Html, html } from "./html.js";

export interface Plot {
  readonly title: string;
  /** The first is drawn solid, and the second dashed. */
  readonly lines: readonly { readonly name?: string; readonly valueOf: (traffic: Traffic) => number | undefined }[];
  readonly format: (value: number) => string;
  /** Unset: the largest value. */
  readonly top?: number;
}

const [WIDTH, HEIGHT] = [600, 100];
/** A sidecar that has just started shows this much time, so that its first samples can be seen. */
const LEAST_SPAN_MS = 60_000;

export function plotOf({ title, lines, format, top }: Plot, traffic: readonly Traffic[]): Html {
  const values = lines.flatMap((line) => traffic.map((each) => line.valueOf(each) ?? 0));
  const highest = top ?? Math.max(0, ...values);
  const minutes = Math.ceil(Math.min(HISTORY_MS, Math.max(LEAST_SPAN_MS, traffic[0]?.ageMs ?? 0)) / 60_000);
  const pointOf = (ageMs: number, value: number): string =>
    `${(WIDTH * (1 - ageMs / (60_000 * minutes))).toFixed(1)} ${(HEIGHT * (1 - value / (highest || 1))).toFixed(1)}`;

  const paths = lines.map((line, i) => {
    const steps = traffic.map((each, at) => {
      const [value, before] = [line.valueOf(each), traffic[at - 1]];
      if (value === undefined) return "";
      // A line of no length still gets its round ends, so a lone value shows as a dot.
      return before && line.valueOf(before) !== undefined
        ? `L${pointOf(each.ageMs, value)}`
        : `M${pointOf(each.ageMs, value)}h0`;
    });
    return html`<path class="line${i}" d="${steps.join("")}"/>`;
  });
  const latest = lines.map((line, i) => {
    const last = traffic.at(-1);
    const value = last && line.valueOf(last);
    return html`<span><b>${value === undefined ? "–" : format(value)}</b>${line.name !== undefined && html` <small class="key${i}">${line.name}</small>`}</span> `;
  });
  return html`<figure class="card">
  <figcaption><h3>${title}</h3><p class="latest">${latest}</p></figcaption>
  <small>${highest > 0 ? format(highest) : "no data"}</small>
  <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title} over time">${paths}</svg>
  <p class="axis"><small>${minutes} min ago</small><small>now</small></p>
</figure>`;
}
