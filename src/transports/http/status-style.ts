export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --text: #1b1f24; --quiet: #57606a; --rule: #d8dde3;
  --line: #0b62d6; --second: #9a4fd1; --ok: #17753a; --warning: #8a5a00; --failed: #c4202b;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1217; --card: #191e26; --text: #e6eaf0; --quiet: #9aa5b1; --rule: #313945;
    --line: #6cb0ff; --second: #d2a8ff; --ok: #56d07a; --warning: #e8b440; --failed: #ff8079;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 64rem; margin: auto; padding: 1.25rem; background: var(--page); color: var(--text);
  font: 15px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere;
}
a { color: var(--line); }
h1 { font-size: 1.4rem; }
h2 { margin: 1.5rem 0 0.5rem; font-size: 1rem; }
h3 { font-size: 0.95rem; }
small, dt, footer, .quiet { color: var(--quiet); }
footer { margin-top: 1.5rem; font-size: 0.85rem; }
header, .heading, .axis, dl div { display: flex; flex-wrap: wrap; gap: 0 1rem; justify-content: space-between; align-items: baseline; }
.cards { display: grid; gap: 0.75rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 14rem), 1fr)); }
.card { padding: 0.8rem 1rem; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); }
.card > * + p:not(.axis), .card > dl { margin-top: 0.3rem; }
.state { font-weight: 600; white-space: nowrap; }
.state::before { content: "● "; }
.ok { color: var(--ok); }
.warning { color: var(--warning); }
.failed { color: var(--failed); }
.card:has(.failed) { border-color: var(--failed); }
.latest { display: flex; flex-wrap: wrap; gap: 0 0.8rem; }
.latest b { font-size: 1.25rem; }
.key0 { color: var(--line); }
.key1 { color: var(--second); }
svg { display: block; width: 100%; height: 4.5rem; overflow: visible; border-block: 1px solid var(--rule); }
path { fill: none; stroke: var(--line); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
.line1 { stroke: var(--second); stroke-dasharray: 4 4; }
progress { display: block; width: 100%; height: 0.5rem; margin: 0.5rem 0; border: 0; border-radius: 4px; overflow: hidden; appearance: none; background: var(--rule); }
progress::-webkit-progress-bar { background: var(--rule); }
progress::-webkit-progress-value { background: var(--line); }
progress::-moz-progress-bar { background: var(--line); }
`;
