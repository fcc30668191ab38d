import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { tempFile } from "../support/sidecar.js";

const read = (keys) =>
  readConfigFile(tempFile("c.yaml", JSON.stringify({ shared: { url: "redis://a.example", ...keys } }))).shared;

test("a URL gives the address, TLS, the user and the database", () => {
  expect(read({ url: "rediss://a%40b@[::1]/3" })).toMatchObject({
    ...{ addresses: [{ host: "::1", port: 6379 }], usesTls: true, username: "a@b", database: 3, namespace: "default" },
  });
  expect(read({ sentinel_master: "main" }).addresses).toEqual([{ host: "a.example", port: 26_379 }]);
});

test.each([
  [{ url: undefined }, "url: is required"],
  [{ url: "a.example:6379" }, "is not of the form redis://"],
  [{ url: "redis://:hunter2@a.example" }, /^(?!.*hunter2).*use password_file/],
  [{ url: "http://a.example?password=hunter2" }, /^(?!.*hunter2).*is not of the form/],
  [{ url: ["redis://a.example", "redis://b.example"] }, "only with cluster or sentinel_master"],
  [{ cluster: true, sentinel_master: "main" }, "cannot go with cluster"],
  [{ pubsub: "sometimes" }, "pubsub: "],
  [{ namespace: null }, "namespace: is empty"],
  [{ namespace: "a{b}" }, "namespace: must be"],
  [{ ca_file: "c.yaml" }, "ca_file: has no effect"],
  [{ cert_file: "c.yaml", key_file: "c.yaml" }, "cert_file: has no effect"],
  [{ url: "rediss://a.example", cert_file: "c.yaml" }, "cert_file: needs key_file"],
  [{ url: "rediss://a.example", key_file: "c.yaml" }, "key_file: needs cert_file"],
  [{ sentinel_username: "watcher" }, "sentinel_username: needs sentinel_master"],
  [{ url: ["redis://a.example", "redis://b.example/3"], sentinel_master: "main" }, "url: names different databases"],
])("%j is refused", (keys, cause) => {
  expect(() => read(keys)).toThrow(cause);
});
