import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ConfigError } from "../../src/config/config-error.js";
import { readConfigFile } from "../../src/config/config-file.js";
import { emptyConfigFile } from "../../src/config/empty-config-file.js";
import { dnKey } from "../../src/ldap/dn/dn.js";
import { scaled } from "../support/seed.js";
import { refusalOf, saveConfig } from "./config-files.js";

const read = (content) => readConfigFile(saveConfig(content));
const levelOf = (keys) => read(`cache: { levels: [{ ${keys} }] }`).cacheSettings.levels[0];

function refusal(content) {
  const path = saveConfig(content);
  return refusalOf(() => readConfigFile(path)).replaceAll(`${dirname(path)}/`, "");
}

const yaml = `# größer
cache:
  lock_timeout: 1s
  levels:
    - name: hot
      policy: lru
      max_entries: 1000
      include_filters: ["(sn=Müller)"]
    - { name: rest, type: disk, persistent: true }
`;

test("the cache section is kept as written, with unset fields empty", () => {
  expect(read(yaml).cacheConfig).toMatchObject({
    lockTimeout: "1s",
    maxMapSize: "",
    levels: [
      { name: "hot", type: 0, policy: 2, maxEntries: 1000, maxSize: "", includeFilters: ["(sn=Müller)"] },
      { name: "rest", type: 3, policy: 0, persistent: true },
    ],
  });
});

test("a level is compact only if the file says so", () => {
  const { levels } = read("cache:\n  levels: [{ name: a, compact: true }, { name: b }]\n").cacheConfig;
  expect(levels.map(({ compact }) => compact)).toEqual([true, false]);
});

test.each(["", "# nothing\n", "---\n", "cache:\n", "{}"])("%j is a file that sets nothing", (content) => {
  expect(read(content).cacheConfig).toEqual(emptyConfigFile().cacheConfig);
});

test.each(
  Object.entries({
    CRLF: yaml.replaceAll("\n", "\r\n"),
    CR: yaml.replaceAll("\n", "\r"),
    "a byte-order mark": `\ufeff${yaml}`,
    "UTF-16LE": Buffer.from(`\ufeff${yaml}`, "utf16le"),
    "unmarked UTF-16BE": Buffer.from(yaml, "utf16le").swap16(),
    "trailing spaces": yaml.replaceAll("\n", "  \n"),
    "document markers": `---\n${yaml}...\n`,
    "other letter case": yaml.replace("lru", "LRU").replace("true", "Yes").replace("disk", "LEVEL_TYPE_DISK"),
    "quoted numbers": yaml.replace("1000", '"1_000"'),
    "one filter without a list": yaml.replace(/\[(.*)\]/, "$1"),
  }),
)("a file with %s reads like a clean one", (_, content) => {
  expect(read(content).cacheConfig).toEqual(read(yaml).cacheConfig);
});

test.each(['"null"', "null", "NULL", "~"])("type: %s is a null level", (type) => {
  expect(levelOf(`name: a, type: ${type}`).type).toBe("null");
});

test.each(["007", "no", "null", "1e3"])("a level can be named %s", (name) => {
  expect(levelOf(`name: ${name}`).name).toBe(name);
});

test("levels can share keys through an anchor", () => {
  const { levels } = read("cache:\n  levels:\n    - &a { name: a, ttl: 1s }\n    - { <<: *a, name: b }").cacheSettings;
  expect(levels[1]).toMatchObject({ name: "b", ttlMs: 1000 });
});

test("matching_rules reach the schema", () => {
  const { schema } = read("matching_rules: { badgeCode: caseExactMatch }");
  expect(dnKey("badgeCode=A", schema)).not.toBe(dnKey("badgeCode=a", schema));
});

test.each(["upstream", "shared", "tls", "auth"])("an empty %s section is refused, not ignored", (key) => {
  for (const value of ["", "{}"]) expect(refusal(`\n${key}: ${value}`)).toContain(`c.yaml:2: ${key}`);
});

test.each([
  [yaml.replace("max_entries", "maxEntries"), /^c.yaml:7: cache.levels\[0\].maxEntries: .*did you mean max_entries/],
  ["colour: red", /^c.yaml:1: colour: unknown key; the keys here are listen/],
  ["a: 1\nb: 2", /^c.yaml:1: a: unknown key.* \| c.yaml:2: b: unknown key/],
  ["load: a\ndata_dir:\u00a0b\nlisten: a:1", /^c.yaml:2: holds a no-break space/],
  ["colour:", /^c.yaml:1: colour: unknown key/],
  ["__proto__: { log_level: debug }", /^c.yaml:1: __proto__: unknown key/],
  ["matching_rules: { <<: { __proto__: caseExactMatch } }", /^c.yaml:1: .*__proto__/],
  ['data_dir: "\\ud800"', /^c.yaml:1: data_dir: holds half of a character/],
  ["upstream:\n  urls: ldap://a\n  base_dn: uidNumber=a", /^c.yaml:3: upstream.base_dn: .*integerMatch/],
  ["cache: { constructor: 1 }", /^c.yaml:1: cache.constructor: unknown key/],
  ["matching_rules: { __proto__: caseExactMatch }", /^c.yaml:1: .*__proto__/],
  [yaml.replace("Müller)", "Müller"), /^c.yaml:8: cache.levels\[0\].include_filters\[0\]: /],
  [yaml.replace("1000", "1.5"), /^c.yaml:7: .*not a whole number/],
  [yaml.replace("lru", "lfu"), /^c.yaml:6: .*not one of fifo, lru, s3_fifo/],
  [yaml.replace("disk", "unrecognized"), /^c.yaml:9: .*type/],
  [yaml.replace("disk", ""), /^c.yaml:9: cache.levels\[1\].type: is empty/],
  [yaml.replace("1s", "1").replace("hot", "Hot"), /^c.yaml:5: .*name.* \| c.yaml:3: cache.lock_timeout/],
  ["cache: { levels: [] }", /^c.yaml:1: cache.levels: needs at least one/],
  ["cache:\n  levels:\n    name: a", /^c.yaml:2: cache.levels: must be a list/],
  ["cache:\n\tlevels: []", /^c.yaml:2: a tab is used to indent/],
  ["load: a\nload: b", /^c.yaml:2: load is given twice/],
  ["load: a\n---\nload: b", /^c.yaml:2: a second YAML document/],
  ["load: !env a", /^c.yaml:1: YAML tags are not supported/],
  ["load: *a", /^c.yaml: not valid YAML/],
  ["load: “a”", /^c.yaml:1: .*typographic quote/],
  ["matching_rules: { a: fuzzyMatch }", /^c.yaml:1: matching_rules: .*fuzzyMatch/],
  ["- a", /^c.yaml:1: the file: must be a mapping/],
  [Buffer.from(yaml, "latin1"), /^c.yaml:1: not UTF-8, probably a legacy code page/],
  ["\0\0\0\0", /^c.yaml:1: holds a damaged character or a NUL/],
])("bad file %# is refused with its line, key and cause", (content, expected) => {
  expect(refusal(content)).toMatch(expected);
});

test("files built to be costly are refused", () => {
  const aliases = Array.from({ length: 30 }, (_, i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`);
  expect(refusal(`a0: &a0 x\n${aliases.join("\n")}`)).toMatch(/alias/);
  expect(refusal(`load: ${"[".repeat(20_000)}`)).toMatch(/not valid YAML/);
  expect(refusal("a: 1\n".repeat(10_001))).toMatch(/the limit is 10000/);
  expect(refusal("#".repeat(5 * 2 ** 20))).toMatch(/above the limit of 4 MiB/);
});

test("a damaged file is read, or refused in one printable line", () => {
  const path = saveConfig("");
  const edit = fc.tuple(fc.nat(yaml.length), fc.constantFrom(..."\n\t :-[]{}&*!|>?%#\"'\\\x1b", "<<: ", ""));
  const property = fc.property(fc.array(edit, { maxLength: 4 }), (edits) => {
    writeFileSync(
      path,
      edits.reduce((text, [at, put]) => text.slice(0, at) + put + text.slice(at + 1), yaml),
    );
    try {
      readConfigFile(path);
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
      expect(error.message).toMatch(/^\P{C}+$/u);
    }
  });
  fc.assert(property, { numRuns: scaled(200) });
});

test("the manual's example is accepted", () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(readFileSync("docs/configuration.md", "utf8"));
  expect(read(example).cacheSettings.levels.map(({ type }) => type)).toEqual(["null", "memory", "disk"]);
});
