import { expect, test } from "vitest";
import { ANONYMOUS, OwnConnection } from "../../../../src/sources/directory/forwarding/own-connection.js";
import { bindRequest, searchRequest } from "../../../support/raw-ldap.js";
import { clientOf, startScriptedLdap } from "../../../support/scripted-ldap.js";

test("where the anonymous bind is refused, an anonymous search does not use the connection of an earlier user", async () => {
  const server = await startScriptedLdap((search) => search.done());
  const own = new OwnConnection(clientOf(server).servers);
  const { signal } = new AbortController();
  const search = (credentials) =>
    own.send({ encoded: searchRequest("o=t"), controls: [] }, credentials, signal, function* () {});
  await own.bind({ encoded: bindRequest("cn=ada", "secret"), controls: [] }, { name: "cn=ada", signal });
  await search(undefined);
  server.bindCode = 48;
  await search(ANONYMOUS);
  await search(ANONYMOUS);
  const [asUser, first, second] = server.searches.map(({ socket }) => socket);
  expect([first === asUser, second === first]).toEqual([false, true]);
});
