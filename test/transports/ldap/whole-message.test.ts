import { Client } from "ldapts";
import { expect, onTestFinished, test } from "vitest";
import { envelope, searchAll } from "../../../src/ldap/protocol/requests.js";
import { wholeMessageIn } from "../../../src/transports/ldap/whole-message.js";
import { freePort } from "../../support/ports.js";
import { eventually, range, startSidecar } from "../../support/sidecar.js";
import { SUFFIX, startSlapd } from "../../support/slapd.js";

const SEARCH = searchAll("o=t", "subtree", []);

test.each([1, 127, 128, 70_000, 2 ** 31 - 1])("a message with the ID %i is split into that and its body", (id) => {
  expect(wholeMessageIn(envelope(id, SEARCH))).toEqual({ id, body: SEARCH.toString("latin1") });
});

test("anything but one whole message with a valid ID is left to the decoder", () => {
  const message = envelope(1, SEARCH);
  const others = [
    ...range(message.length).map((length) => message.subarray(0, length)),
    ...[Buffer.concat([message, message]), envelope(0, SEARCH)],
    ...["3080", "30ff00", "3000", "300102", "30020200", "30020204", "30030201ff"].map((hex) => Buffer.from(hex, "hex")),
  ];
  for (const chunk of others) expect(wholeMessageIn(chunk)).toBeUndefined();
});

test.each(["on_demand", "mirror"])("%s: a repeated search follows changes and the bound identity", async (mode) => {
  const dn = `uid=ada,${SUFFIX}`;
  const slapd = await startSlapd({ ldif: `dn: ${dn}\nobjectClass: inetOrgPerson\nuid: ada\ncn: Ada\nsn: old\n` });
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const login = { bind_dn: slapd.bindDn, bind_password_file: slapd.passwordFile };
  const upstream = { urls: [slapd.url], base_dn: SUFFIX, ...login, mode, indexes: ["uid"] };
  await startSidecar({ config: { upstream, ldap: { listen: [url] } } });
  const client = new Client({ url });
  onTestFinished(() => client.unbind());
  const surname = async () => (await client.search(SUFFIX, { filter: "(uid=ada)" })).searchEntries[0]?.sn;

  await client.bind(slapd.bindDn, slapd.password);
  for (const _ of range(200)) expect(await surname()).toBe("old");
  await slapd.change(`dn: ${dn}\nchangetype: modify\nreplace: sn\nsn: new\n`);
  await eventually(async () => expect(await surname()).toBe("new"));
  for (const _ of range(200)) expect(await surname()).toBe("new");
  await expect(client.bind(slapd.bindDn, "wrong")).rejects.toThrow();
  await expect(surname()).rejects.toMatchObject({ code: 32 });
});
