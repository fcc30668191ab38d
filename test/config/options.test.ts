import { homedir, totalmem } from "node:os";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ConfigError } from "../../src/config/config-error.js";
import { readConfigFile } from "../../src/config/config-file.js";
import { emptyConfigFile } from "../../src/config/empty-config-file.js";
import { readOptions } from "../../src/config/options.js";
import { saveConfig } from "./config-files.js";

async function rejectionOf(reading) {
  await expect(reading).rejects.toThrow(ConfigError);
  return reading.catch(({ message }) => message);
}

test("no file is the same as an empty one", () => {
  expect(emptyConfigFile()).toEqual(readConfigFile(saveConfig("")));
});

test("with nothing set, the sidecar stays on loopback with one memory level", async () => {
  const options = await readOptions({}, {});
  expect(options).toMatchObject({
    configSource: undefined,
    listen: [{ host: "127.0.0.1", port: 50051 }],
    httpListen: { host: "127.0.0.1", port: 9464 },
    dataDir: undefined,
    load: [],
    encoding: undefined,
    logLevel: "info",
    cacheSettings: { levels: [{ name: "default", type: "memory" }] },
  });
  expect(options.memoryLimitBytes).toBeGreaterThan(0);
  expect(options.memoryLimitBytes).toBeLessThanOrEqual(totalmem());
});

const at = (port) => ({ host: "localhost", port });

test.each([
  ["listen", "listen", "listen", ["localhost:1", "localhost:2", ["localhost:3"]], [[at(1)], [at(2)], [at(3)]]],
  ["http_listen", "httpListen", "httpListen", ["localhost:1", "localhost:2", "localhost:3"], [at(1), at(2), at(3)]],
  ["data_dir", "dataDir", "dataDir", ["/a", "/b", "/c"], ["/a", "/b", "/c"]],
  ["memory_limit", "memoryLimit", "memoryLimitBytes", ["1GB", "2GB", "3GB"], [1e9, 2e9, 3e9]],
  ["load", "load", "load", ["/a", "b, c", ["d,e"]], [["/a"], ["b", "c"], ["d,e"]]],
  ["encoding", "encoding", "encoding", ["cp850", "latin1", "utf-8"], ["cp850", "latin1", "utf-8"]],
  ["log_level", "logLevel", "logLevel", ["warn", "DEBUG", "error"], ["warn", "debug", "error"]],
])(
  "for %s a flag beats a variable, which beats the file",
  async (key, flag, option, [inFile, inEnv, inFlag], expected) => {
    const config = saveConfig(`${key}: ${inFile}`);
    const env = { [`DITCACHE_${key.toUpperCase()}`]: inEnv };
    const results = [
      await readOptions({ config }, {}),
      await readOptions({ config }, env),
      await readOptions({ config, [flag]: inFlag }, env),
    ];
    expect(results.map((options) => options[option])).toEqual(expected);
  },
);

test("an empty variable and an empty list of flags are unset", async () => {
  const env = { DITCACHE_CONFIG: saveConfig("listen: localhost:1"), DITCACHE_LISTEN: " " };
  expect((await readOptions({ listen: [] }, env)).listen).toEqual([at(1)]);
});

test("paths in the file start at the file's directory", async () => {
  const config = saveConfig("data_dir: data\nload: [a.ldif, ~/b.ldif]\nlisten: unix:d.sock");
  const beside = (name) => join(dirname(config), name);
  expect(await readOptions({ config }, {})).toMatchObject({
    dataDir: beside("data"),
    load: [beside("a.ldif"), join(homedir(), "b.ldif")],
    listen: [{ path: beside("d.sock") }],
  });
});

test.each([
  [{ memoryLimit: "512" }, {}, /^--memory-limit: .*at least 64MiB/],
  [{}, { DITCACHE_MEMORY_LIMIT: "lots" }, /^DITCACHE_MEMORY_LIMIT: "lots" is not a size/],
  [{ listen: ["localhost:1", "localhost:1"] }, {}, /^--listen: "localhost:1" is given twice/],
  [{ dataDir: "" }, {}, /^--data-dir: the path is empty/],
  [{ logLevel: "\x1b[2Jloud\n" }, {}, /^--log-level: "\\u\{1b\}\[2Jloud\\u\{a\}" is not one of/],
  [{ config: "/no/such.yaml" }, {}, /^\/no\/such.yaml: cannot read the configuration file: no such file/],
])("a refusal of %j %j names the source", async (flags, env, expected) => {
  expect(await rejectionOf(readOptions(flags, env))).toMatch(expected);
});

test.each(["klingon", "base64", "utf-7", "utf-32", "constructor", "__proto__", "_internal", "_sbcs", "_dbcs", ""])(
  "%j is not an encoding for LDIF",
  async (encoding) =>
    expect(await rejectionOf(readOptions({ encoding }, {}))).toMatch(/^--encoding: .*not a known encoding/),
);
