import { Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { scrape } from "../../support/metrics.js";
import { freePort } from "../../support/ports.js";
import { api, runToEnd, startSidecar } from "../../support/sidecar.js";

test("stats and the gauge say which parts do not work, and a feed that is turned off is not one", async () => {
  const nowhere = `127.0.0.1:${await freePort()}`;
  const upstream = { urls: [`ldap://${nowhere}`], base_dn: "o=t", mode: "mirror", change_feed: "none" };
  const sidecar = await startSidecar({ config: { upstream, shared: { url: `redis://${nowhere}` } } });
  const stats = async (...flags) => (await runToEnd(["stats", "-a", sidecar.address, ...flags])).stdout;
  const [{ components }, text, metrics] = [JSON.parse(await stats("--json")), await stats(), await scrape(sidecar)];

  const failing = { working: false, cause: expect.stringMatching(/./), advice: expect.stringMatching(/./) };
  expect(components).toMatchObject([
    { component: "directory", ...failing },
    { component: "feed", working: true, cause: "", advice: "" },
    { component: "mirror", ...failing },
    { component: "redis", ...failing },
  ]);
  for (const { component, working } of components) {
    expect(text).toContain(`\n${component}: ${working ? "ok" : "NOT WORKING"} (`);
    expect(metrics[`ditcache_component_up{component="${component}"}`]).toBe(Number(working));
  }
});

test("what a server said reaches the terminal as text on its own line", async () => {
  const cause = "busy\x1b[2J\nfeed: ok\u202e";
  const components = [{ component: "feed", working: false, summary: "down", cause, advice: "wait" }];
  const server = new Server();
  server.addService(api.CacheAdmin.service, { GetStats: (_, reply) => reply(null, { components }) });
  const address = `127.0.0.1:${await freePort()}`;
  await new Promise((resolve) => server.bindAsync(address, ServerCredentials.createInsecure(), resolve));
  onTestFinished(() => server.forceShutdown());

  expect((await runToEnd(["stats", "-a", address])).stdout.split("\n").slice(-4)).toEqual([
    "feed: NOT WORKING (down)",
    "  cause: busy\\u{1b}[2J\\u{a}feed: ok\\u{202e}",
    "  what to do: wait",
    "",
  ]);
  const { stdout } = await runToEnd(["stats", "-a", address, "--json"]);
  expect([stdout, JSON.parse(stdout).components]).toEqual([expect.stringMatching(/^[ -~]+\n$/), components]);
});
