import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";

/** Without these, Chromium calls its maker's servers. */
const STAY_LOCAL = [
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** A page in Debian's Chromium. `complaints` gathers what its console reports, such as a breach of the security policy. */
export async function openPage(url: string, options = {}) {
  const args = [...STAY_LOCAL, "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  const browser = await chromium.launch({ executablePath: "/usr/bin/chromium", args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage(options);
  const [requested, complaints] = [new Set(), []];
  page.on("request", (request) => requested.add(request.url()));
  page.on("console", (message) => complaints.push(message.text()));
  await page.goto(url);
  return { page, requested, complaints };
}
