import { expect, test } from "vitest";
import { formatAddress, parseAddress, parseTcpAddress } from "../../src/config/address.js";
import { refusalOf } from "./config-files.js";

test.each([
  ["127.0.0.1:50051", { host: "127.0.0.1", port: 50051 }],
  ["localhost:0", { host: "localhost", port: 0 }],
  ["[::1]:65535", { host: "::1", port: 65535 }],
  ["unix:/run/d.sock", { path: "/run/d.sock" }],
  ["unix:///run/d.sock", { path: "/run/d.sock" }],
  ["unix:d.sock", { path: "/base/d.sock" }],
])("%s is read, and read again once formatted", (text, address) => {
  expect(parseAddress(text, "/base")).toEqual(address);
  expect(parseAddress(formatAddress(address))).toEqual(address);
});

test.each([
  ["50051", "has no host"],
  [":50051", "has no host"],
  ["localhost", "has no port"],
  ["[::1]", "has no port"],
  ["localhost:65536", "from 0 to 65535"],
  ["::1:80", "goes in brackets"],
  ["127.0.0.256:80", "no valid host"],
  ["http://localhost:80", "is a URL"],
  ["a:1,b:2", "each address on its own"],
  ["/run/d.sock", "unix:PATH"],
  ["unix:", "names no socket file"],
  ["unix://run/d.sock", "two slashes"],
  [`unix:/${"x".repeat(200)}`, "the limit for a socket"],
])("%s is refused", (text, cause) => expect(refusalOf(() => parseAddress(text))).toContain(cause));

test("a socket is refused where only TCP works", () => {
  expect(refusalOf(() => parseTcpAddress("unix:/d.sock"))).toContain("only HOST:PORT");
});
