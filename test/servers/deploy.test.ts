import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments, stringify } from "yaml";
import { scrape } from "../support/metrics.js";
import { checkManifests, documentedSecrets, mountVolumes } from "../support/pod.js";
import { startRedis } from "../support/redis.js";
import { eventually, runToEnd, startSidecar } from "../support/sidecar.js";
import { startSlapd } from "../support/slapd.js";

const ROOT = join(import.meta.dirname, "../..");
const ADA = "uid=ada,dc=example,dc=com";
const ldif = `dn: ${ADA}\nobjectClass: inetOrgPerson\nuid: ada\ncn: Ada\nsn: Lovelace\n`;
const read = (path) => readFileSync(join(ROOT, path), "utf8");

const manifests = execFileSync("kustomize", ["build", join(ROOT, "deploy/kubernetes")], { encoding: "utf8" });
const objects = parseAllDocuments(manifests).map((document) => document.toJS());
const { metadata, spec: pod } = objects.find(({ kind }) => kind === "Deployment").spec.template;
const [[sidecar], [app]] = [pod.initContainers, pod.containers];
const probes = [sidecar.startupProbe, sidecar.readinessProbe, sidecar.livenessProbe];

describe("Kubernetes' own code", () => {
  // On a new machine the first run compiles it.
  beforeAll(() => void checkManifests(""), 600_000);

  test("accepts the example, under the restricted standard", () => {
    expect(checkManifests(manifests)).toMatchObject({ stderr: "", stdout: "ConfigMap\nDeployment\n", status: 0 });
  });

  test.each([
    ["livenessProbe:", "lifenessProbe:", /unknown field.*lifenessProbe/],
    ["memory: 512Mi", "memory: 512MiB", /quantities must match/],
    ["runAsNonRoot: true", "runAsNonRoot: false", /not restricted: runAsNonRoot/],
  ])("refuses it with %s turned into %s", (right, wrong, cause) => {
    expect(checkManifests(manifests.replace(right, wrong))).toMatchObject({
      stderr: expect.stringMatching(cause),
      status: 1,
    });
  });
});

test("it is a native sidecar, probed and scraped on the port that the image opens", () => {
  const [, port] = read("Dockerfile").match(/DITCACHE_HTTP_LISTEN=0\.0\.0\.0:(\d+)/);
  expect(sidecar).toMatchObject({ restartPolicy: "Always", securityContext: { readOnlyRootFilesystem: true } });
  for (const { httpGet } of probes)
    expect(sidecar.ports).toContainEqual({ name: httpGet.port, containerPort: Number(port) });
  expect(metadata.annotations["prometheus.io/port"]).toBe(port);
});

/** The example's pod, with only its paths, ports and hosts changed. */
async function preparePod(moreKeys = {}) {
  const slapd = await startSlapd({ ldif, tls: true, sizeLimit: 1000 });
  const secrets = documentedSecrets({ token: "for-data", "admin-token": "for-admin", password: slapd.password });
  const [inSidecar, inApp] = [sidecar, app].map((container) => mountVolumes(container, { pod, objects, secrets }));
  const [command, ...args] = sidecar.args.map((word) => inSidecar.moved("", word));
  expect(command).toBe("serve");

  const file = args[args.indexOf("--config") + 1];
  const config = parse(readFileSync(file, "utf8"), inSidecar.moved);
  config.upstream.urls = [slapd.ldapsUrl];
  writeFileSync(file, stringify({ ...config, ...moreKeys }));

  async function start() {
    const running = await startSidecar({
      args: [...args, "--memory-limit", sidecar.resources.limits.memory],
      env: { ...inSidecar.env, NODE_EXTRA_CA_CERTS: slapd.caFile },
    });
    const commandWith = (env) => (words) => runToEnd(words, { ...env, DITCACHE_ADDRESS: running.address });
    return Object.assign(running, {
      fromApp: commandWith(inApp.env),
      fromSidecar: commandWith(inSidecar.env),
      probe: () => Promise.all(probes.map(async ({ httpGet }) => (await fetch(running.http + httpGet.path)).status)),
    });
  }
  return { slapd, start };
}

const foundAda = { code: 0, stdout: expect.stringContaining("sn: Lovelace") };

test("the application reads the directory with its token, which is not the administrator's", async () => {
  const s = await (await preparePod()).start();
  expect(await s.fromApp(["get", ADA])).toMatchObject(foundAda);
  expect(await scrape(s)).toMatchObject({ 'ditcache_entries{level="rest"}': 1, ditcache_memory_limit_bytes: 2 ** 29 });
  await expect(s.read(ADA)).rejects.toThrow(/UNAUTHENTICATED/);
  expect(await s.fromApp(["config", "get"])).toMatchObject({ stdout: "", stderr: expect.stringMatching(/token/) });
  expect(await s.fromSidecar(["stats"])).toMatchObject({ code: 0, stdout: expect.stringContaining("groups") });
  expect(s.logs().filter(({ level }) => level !== "info")).toMatchObject([
    { msg: "refused a call's token", reason: "missing", method: "ditcache.v1.EntryCache/GetEntry" },
    { msg: "refused a call's token", reason: "denied", method: "ditcache.v1.CacheAdmin/GetConfig" },
  ]);
});

test.each([
  ["the directory", "ditcache_upstream_up"],
  ["Redis", "ditcache_shared_up"],
])("probes pass and entries are served while %s is down, even after a crash", async (source, isUp) => {
  const redis = source === "Redis" ? await startRedis() : undefined;
  const { slapd, start } = await preparePod(redis && { shared: { url: redis.url } });
  const first = await start();
  expect(await first.fromApp(["get", ADA])).toMatchObject(foundAda);
  expect(await first.fromApp(["user", "ada"])).toMatchObject(foundAda);
  expect(await scrape(first)).toMatchObject({ [isUp]: 1 });
  await (redis ? redis.kill() : slapd.stop("SIGKILL"));
  await eventually(async () => expect(await scrape(first)).toMatchObject({ [isUp]: 0 }));
  expect(await first.probe()).toEqual([200, 200, 200]);
  expect(await first.fromApp(["get", ADA])).toMatchObject(foundAda);

  await first.stop("SIGKILL");
  const second = await start();
  expect(await second.probe()).toEqual([200, 200, 200]);
  expect(await second.fromApp(["get", ADA])).toMatchObject(foundAda);
  expect(await second.fromApp(["user", "ada"])).toMatchObject(foundAda);
});
