import { readdirSync, readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { readConfigFile } from "../../src/config/config-file.js";
import { tempFile } from "../support/sidecar.js";

const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(readFileSync("config.schema.json", "utf8")));
const UPSTREAM = "urls: ldap://a, base_dn: o=t";

function isAccepted(yaml: string) {
  try {
    return Boolean(readConfigFile(tempFile("c.yaml", yaml)));
  } catch {
    return false;
  }
}

test.each([
  ["", true],
  ["listen: 127.0.0.1:1\nlog_level: debug\nallow_insecure: yes", true],
  ["cache: {levels: [{name: a, type: null}, {name: b, max_entries: 1_000, persistent: false}]}", true],
  [`upstream: {${UPSTREAM}, stale_if_error: 0, attributes: ["*"], mode: mirror, indexes: }`, true],
  ["matching_rules: {badge: caseExactMatch}", true],
  ["http_listen:\ncache: {levels: [{name: a, policy: , max_entries: , compact: }]}", true],
  ["listn: 127.0.0.1:1", false],
  ["log_level: loud", false],
  ["cache: {levels: {name: a}}", false],
  ["cache: {levels: [{name: a, policy: mru}]}", false],
  ["cache: {levels: [{name: a, max_entries: -1}]}", false],
  ["upstream: {base_dn: o=t}", false],
  ["upstream: {urls: ldap://a}", false],
  [`upstream: {${UPSTREAM}, start_tls: maybe}`, false],
  [`upstream: {${UPSTREAM}, ttl: [1s]}`, false],
  ["shared:", false],
])("the schema and the sidecar agree on %j: %s", (yaml, isValid) => {
  expect([validate(parse(yaml)), isAccepted(yaml)]).toEqual([isValid, isValid]);
});

test("it accepts the examples, and every configuration in the manual", () => {
  const pages = [
    "README.md",
    ...readdirSync("docs")
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ];
  const blocks = pages.flatMap((page) =>
    [...readFileSync(page, "utf8").matchAll(/^```yaml\n(.*?)^```/gms)].map(([, text]) => text),
  );
  const files = ["deploy/kubernetes/ditcache.yaml", "examples/demo/ditcache.yaml"].map((path) =>
    readFileSync(path, "utf8"),
  );
  const configurations = [...blocks.filter((text) => !/^# (values|Chart|templates)/.test(text)), ...files];
  expect(configurations.length).toBeGreaterThan(8);
  for (const text of configurations) expect(validate(parse(text)) || validate.errors, text).toBe(true);
});
