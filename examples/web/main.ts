// A web application that signs people in through ditcache. See docs/identity.md for how to run it.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { connect } from "ditcache/client";
import { errorPage, type Reply } from "./pages.js";
import { Wiki } from "./wiki.js";

const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": "default-src 'none'; form-action 'self'; frame-ancestors 'none'",
  // A page that the browser kept would outlast the permission.
  "cache-control": "no-store",
};

const { DITCACHE_ADDRESS, DITCACHE_TOKEN_FILE, GROUP_DN, HOST, PORT } = process.env;
const client = connect(DITCACHE_ADDRESS || "localhost:50051", {
  token: DITCACHE_TOKEN_FILE && readFileSync(DITCACHE_TOKEN_FILE, "utf8"),
});
const wiki = new Wiki(client, GROUP_DN || "cn=wiki-editors,ou=groups,dc=example,dc=com");

/** A failed check never grants access, and an outage never looks like a wrong password. */
function unavailable(error: unknown): Reply {
  console.error(`${error}`);
  return errorPage(503, "The directory cannot be asked just now.");
}

const server = createServer(async (request, response) => {
  const { status, headers, html } = await wiki.answer(request).catch(unavailable);
  response.writeHead(status, { ...HEADERS, ...headers }).end(html);
});
server.listen(Number(PORT || 8080), HOST || "127.0.0.1", () => {
  console.log(`listening on http://localhost:${(server.address() as AddressInfo).port}`);
});
