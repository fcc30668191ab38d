import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { startPrometheus } from "../support/prometheus.js";
import { startRedis } from "../support/redis.js";
import { eventually, startSidecar, tempDir, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const pathOf = (name) => join(import.meta.dirname, "../../deploy/monitoring", name);
const { rules } = parse(readFileSync(pathOf("alerts.yaml"), "utf8")).groups[0];
const dashboard = JSON.parse(readFileSync(pathOf("dashboard.json"), "utf8"));

const accountOf = ({ url, bindDn, password }) => ({
  ...{ urls: [url], base_dn: SUFFIX },
  ...{ bind_dn: bindDn, bind_password_file: tempFile("password", password) },
});

/** A sidecar with every part that has metrics. */
async function startWholeSidecar(options = {}) {
  const [slapd, redis] = [await startSlapd(), await startRedis()];
  const upstream = accountOf(slapd);
  const sidecar = await startSidecar({
    args: ["--data-dir", tempDir()],
    config: { upstream, shared: { url: redis.url } },
    levels: [{ name: "all", type: "disk", max_size: "100MiB" }],
    ...options,
  });
  return { slapd, redis, sidecar };
}

test("promtool accepts the alerts", () => {
  const checked = spawnSync("promtool", ["check", "rules", "--lint-fatal", pathOf("alerts.yaml")], {
    encoding: "utf8",
  });
  expect(checked).toMatchObject({ stdout: expect.stringContaining(`${rules.length} rules found`), status: 0 });
});

test("every query of the dashboard gives numbers for a sidecar at work", async () => {
  const { sidecar } = await startWholeSidecar();
  const query = await startPrometheus([sidecar]);
  const variables = dashboard.templating.list.filter(({ type }) => type === "query");
  const expressions = [
    ...variables.map((variable) => variable.query.replace(/^label_values\((.*), (\w+)\)$/, "count by ($2) ($1)")),
    ...dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
  ].map((text) => text.replaceAll("$__rate_interval", "1m").replace(/\$(job|instance)/g, ".+"));

  let serial = 0;
  await eventually(async () => {
    await sidecar.put("o=a");
    for (const dn of ["o=a", `cn=${serial++},${SUFFIX}`]) await sidecar.read(dn);
    for (const expression of expressions) {
      const values = await query(expression);
      expect(values.length > 0 && values.every(Number.isFinite), `${expression} gave [${values}]`).toBe(true);
    }
  }, 45_000);
});

test("each alert's condition is false when all is well, and true after its fault", { timeout: 180_000 }, async () => {
  const { slapd, redis, sidecar } = await startWholeSidecar({ maxFileBlocks: 400 });
  const query = await startPrometheus([sidecar]);
  const seen = new Set();
  const expectAlerts = (names, act = async () => {}, ask = query) =>
    eventually(async () => {
      await act();
      const active = [];
      for (const { alert, expr } of rules) if ((await ask(expr)).length > 0) active.push(alert);
      expect(active.sort()).toEqual(names.map((name) => `Ditcache${name}`).sort());
      for (const alert of active) seen.add(alert);
    }, 40_000);

  // Node.js alone takes more than the smallest limit. Started now, since Prometheus takes seconds to find a target.
  const queryCramped = await startPrometheus([await startSidecar({ args: ["--memory-limit", "64MiB"] })]);

  const feedless = accountOf(await startSlapd({ syncprov: false }));
  const content = await startSidecar({ config: { upstream: { ...feedless, change_feed: "none" } } });
  const queryContent = await startPrometheus([content]);
  const misfit = await startSidecar({
    config: { upstream: { ...feedless, mode: "mirror" }, auth: { token_file: tempFile("token", "right") } },
    levels: [{ name: "tiny", max_entries: 1 }],
  });
  const queryMisfit = await startPrometheus([misfit]);

  // Its right to read one attribute comes from a group that it cannot see. With memberOf, a heartbeat would notice that.
  const hidden = `cn=hidden,${SUFFIX}`;
  const secretive = await startSlapd({
    overlays: [],
    ldif: `dn: ${hidden}\nobjectClass: groupOfNames\ncn: hidden\nmember: cn=nobody\n`,
    access: [`access to dn.base="${hidden}" by * none`, `access to attrs=dc by group="${hidden}" read`],
  });
  const blind = await startSidecar({
    config: { upstream: { ...accountOf(secretive), mode: "mirror", max_age: "1s" } },
  });
  const queryBlind = await startPrometheus([blind]);

  await eventually(async () => {
    await sidecar.read(SUFFIX);
    expect(await query("sum(rate(rpc_server_call_duration_seconds_count[5m])) > 0")).toHaveLength(1);
  }, 40_000);
  await expectAlerts([]);

  const overfill = () => sidecar.fill(200, () => randomBytes(3000).toString("base64"));
  await expectAlerts(["DiskLevelDown"], overfill);
  await redis.kill();
  await expectAlerts(["DiskLevelDown", "RedisDown"]);
  await slapd.stop("SIGKILL");
  const outage = ["DiskLevelDown", "RedisDown", "DirectoryDown", "ChangeFeedDown"];
  await expectAlerts(outage);
  await expectAlerts([...outage, "CallsFailing"], () => expect(sidecar.read(`cn=a,${SUFFIX}`)).rejects.toThrow());
  await sidecar.stop("SIGKILL");
  // Failures stay in their five-minute window.
  await expectAlerts(["Down", "CallsFailing"]);
  await expectAlerts(["MemoryNearLimit"], undefined, queryCramped);

  await eventually(async () => expect(await queryContent("ditcache_component_up")).toEqual([1, 1]));
  await expectAlerts([], undefined, queryContent);
  const misfits = ["ChangeFeedDown", "MirrorNotWhole"];
  await expectAlerts(misfits, undefined, queryMisfit);
  await expectAlerts([...misfits, "TokensRefused"], () => expect(misfit.read(SUFFIX)).rejects.toThrow(), queryMisfit);

  await eventually(async () => expect(await queryBlind("ditcache_upstream_feed_missed_changes_total")).toEqual([0]));
  await secretive.change(`dn: ${hidden}\nchangetype: modify\nadd: member\nmember: ${secretive.bindDn}\n`);
  await expectAlerts(["ChangeFeedMissesChanges"], undefined, queryBlind);

  expect(seen).toEqual(new Set(rules.map(({ alert }) => alert)));
});
