import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse, parseAllDocuments, stringify } from "yaml";
import { makeCertificates } from "../support/certificates.js";
import { PEOPLE } from "../support/people.js";
import { checkManifests, documentedSecrets, mountVolumes } from "../support/pod.js";
import { runToEnd, startSidecar, tempDir, tempFile } from "../support/sidecar.js";
import { startSlapd } from "../support/slapd.js";

const CHART = "deploy/helm/ditcache";

/** The manual's block of YAML that starts with this comment. */
const documented = (comment: string) =>
  readFileSync("docs/deploy.md", "utf8").split(`\`\`\`yaml\n# ${comment}\n`)[1].split("```")[0];
const VALUES = parse(documented("values.yaml"));

function helm(command: string[], chart: string, ...values: object[]) {
  const files = values.flatMap((each) => ["--values", tempFile("values.yaml", stringify(each))]);
  return spawnSync("helm", [...command, chart, ...files], { encoding: "utf8" });
}

function render(chart: string, kinds: string[], ...values: object[]) {
  const { stdout, stderr } = helm(["template", "demo"], chart, ...values);
  expect([stderr, checkManifests(stdout)]).toMatchObject(["", { stderr: "", stdout: `${kinds.join("\n")}\n` }]);
  const objects = parseAllDocuments(stdout).map((document) => document.toJS());
  const { metadata, spec: pod } = objects.find(({ kind }) => kind === "Deployment").spec.template;
  return {
    objects,
    pod,
    metadata,
    config: parse(objects.find(({ kind }) => kind === "ConfigMap").data["ditcache.yaml"]),
  };
}

const renderService = (...values: object[]) => render(CHART, ["ConfigMap", "Service", "Deployment"], VALUES, ...values);

/** Runs the container's commands with only its paths and addresses changed. */
async function runContainer(container, rendered, slapd, moreSecrets = {}) {
  const secrets = {
    ...documentedSecrets({ token: "data", "admin-token": "admin", password: slapd.password }),
    ...moreSecrets,
  };
  const { env, moved } = mountVolumes(container, { ...rendered, secrets });
  const config = parse(readFileSync(env.DITCACHE_CONFIG, "utf8"), moved);
  writeFileSync(
    env.DITCACHE_CONFIG,
    stringify({ ...config, upstream: { ...config.upstream, urls: [slapd.ldapsUrl] } }),
  );
  expect(container.args).toEqual(["serve"]);
  const { address } = await startSidecar({
    env: { ...env, DITCACHE_LDAP_LISTEN: config.ldap ? "ldaps://127.0.0.1:0" : "" },
  });
  return (...words) => runToEnd(words, { ...env, DITCACHE_ADDRESS: address });
}

const trusting = (slapd) => ({
  files: { "ca.pem": readFileSync(slapd.caFile, "utf8") },
  config: { upstream: { ca_file: "ca.pem" } },
});

test("helm's linter accepts the chart, whose version is the package's", () => {
  expect(helm(["lint", "--strict"], CHART, VALUES)).toMatchObject({ status: 0 });
  expect(parse(readFileSync(`${CHART}/Chart.yaml`, "utf8")).appVersion).toBe(
    JSON.parse(readFileSync("package.json", "utf8")).version,
  );
});

test("the manual's values give a service that answers a permission check over TLS", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE, tls: true });
  const rendered = renderService(trusting(slapd), { ldaps: true, secrets: { tls: "own" } });
  const [container] = rendered.pod.containers;
  const portOf = (name) => container.ports.find((port) => port.name === name).containerPort;
  const { ports, selector } = rendered.objects.find(({ kind }) => kind === "Service").spec;
  expect(ports.map(({ targetPort }) => portOf(targetPort))).toEqual([50051, 9464, 3636]);
  expect(rendered.metadata.labels).toMatchObject(selector);
  expect(rendered.config).toMatchObject({ listen: ["0.0.0.0:50051"], ldap: { listen: ["ldaps://0.0.0.0:3636"] } });

  const { cert, key, caFile } = makeCertificates();
  const exec = await runContainer(container, rendered, slapd, { own: { "tls.crt": cert, "tls.key": key } });
  expect(await exec("user", "ada", "--ca-file", caFile)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("3 groups"),
  });
  expect(await exec("stats", "--ca-file", caFile)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("feed: ok"),
  });
  expect(await exec("doctor")).toMatchObject({ code: 0 });
});

test("another chart gets the sidecar as the manual shows", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE, tls: true });
  const parent = tempDir();
  cpSync(CHART, join(parent, "charts/ditcache"), { recursive: true });
  mkdirSync(join(parent, "templates"));
  writeFileSync(join(parent, "Chart.yaml"), "apiVersion: v2\nname: app\nversion: 1.0.0\n");
  writeFileSync(join(parent, "templates/deployment.yaml"), documented("templates/deployment.yaml"));
  const values = [{ ...VALUES, mode: "sidecar" }, trusting(slapd)].map((ditcache) => ({ ditcache }));
  const rendered = render(parent, ["ConfigMap", "Deployment"], ...values);
  const [container] = rendered.pod.initContainers;
  expect([container.restartPolicy, rendered.config.listen]).toEqual(["Always", undefined]);
  expect(await (await runContainer(container, rendered, slapd))("user", "ada")).toMatchObject({ code: 0 });
});

test("values arrive unchanged, and only a key outside the cache section replaces the pods", () => {
  const checksumOf = (config) => renderService({ config }).metadata.annotations["checksum/ditcache"];
  const cache = { levels: [{ name: "a", max_entries: 25_000_000, include_filters: ['(cn=a: "#{{b}}")'] }] };
  const { config, pod } = renderService({
    config: { cache },
    replicas: 1,
    dataVolume: { persistentVolumeClaim: { claimName: "c" } },
  });
  expect(config.cache).toEqual(cache);
  expect(pod.volumes).toContainEqual({ name: "ditcache-data", persistentVolumeClaim: { claimName: "c" } });
  expect(checksumOf({ cache })).toBe(checksumOf({}));
  expect(checksumOf({ log_level: "debug" })).not.toBe(checksumOf({}));
});

test.each([
  [{ image: { repository: "" } }, /image\.repository/],
  [{ secrets: { tokens: "" } }, /a service needs secrets\.tokens/],
  [{ ldaps: true }, /ldaps needs secrets\.tls/],
  [{ dataVolume: { persistentVolumeClaim: { claimName: "c" } } }, /needs replicas: 1/],
  [{ mode: "both" }, /mode must be service or sidecar/],
])("%j is refused with its cause", (values, cause) => {
  expect(helm(["template", "demo"], CHART, VALUES, values)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(cause),
  });
});
