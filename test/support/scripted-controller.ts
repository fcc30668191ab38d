// A domain controller that answers in the forms that [MS-ADTS] allows Windows, and that Samba does not use.
import { integer, octets } from "../../src/ldap/protocol/ber.js";
import { DIRSYNC } from "../../src/ldap/protocol/dirsync-messages.js";
import { control } from "../../src/ldap/protocol/requests.js";
import { guidDn } from "../../src/sources/directory/feeds/dirsync/object-guid.js";
import { pagingControl, startScriptedLdap } from "./scripted-ldap.js";

export const ROOT = "DC=t";
const SERVICE = "CN=NTDS Settings";
const NO_SUCH_OBJECT = 32;
export const guidOf = (name: string) => Buffer.from(name.padEnd(16));

/** `objects` has the DN of each, by the name that `guidOf` takes. */
export async function startScriptedController(objects: Record<string, string>) {
  const dc = {
    objects: new Map(Object.entries({ root: ROOT, ...objects })),
    invocationId: "first",
    usn: 100,
    showsDeletions: true,
    /** The result code of the next poll. */
    pollCode: 0,
    /** The pages of changes. A cookie is an index into these. */
    pages: [],
    flags: undefined,
    listingCount: 0,
    afterListing() {},
    onPoll: (answer) => answer(),
    /** Each argument is a page, which is a list of `[dn, attributes]`. */
    report(...pages) {
      dc.pages.push(...pages);
      dc.usn += pages.flat().length;
    },
  };

  function poll(search, request) {
    dc.flags = request.bytes(0x02).toString("hex");
    request.integer();
    const cookie = request.text();
    const code = dc.pollCode;
    dc.pollCode = 0;
    if (code !== 0) return search.done(code);
    const index = cookie === "" ? dc.pages.length : Number(cookie);
    for (const [dn, attributes] of dc.pages[index] ?? []) search.entry(dn, attributes);
    const next = Math.min(index + 1, dc.pages.length);
    search.done(0, control(DIRSYNC, false, [integer(Number(next < dc.pages.length)), integer(0), octets(`${next}`)]));
  }

  function list(search) {
    const start = Number(search.cookie);
    const end = start + search.pageSize;
    for (const [name, dn] of [...dc.objects].slice(start, end)) search.entry(dn, { objectGUID: guidOf(name) });
    const isLast = end >= dc.objects.size;
    search.done(0, pagingControl(isLast ? "" : `${end}`));
    if (!isLast) return;
    dc.listingCount++;
    dc.afterListing();
  }

  function attributesOf(base) {
    const highestCommittedUSN = `${dc.usn}`;
    if (base === "")
      return { supportedControl: DIRSYNC, namingContexts: ROOT, dsServiceName: SERVICE, highestCommittedUSN };
    if (base === SERVICE) return { invocationId: dc.invocationId };
    if (base === `CN=Deleted Objects,${ROOT}`) return dc.showsDeletions ? { objectClass: "container" } : undefined;
    for (const [name, dn] of dc.objects)
      if (base === dn || base === guidDn(guidOf(name))) return { objectGUID: guidOf(name) };
    return undefined;
  }

  const server = await startScriptedLdap((search) => {
    const request = search.controlOf(DIRSYNC);
    if (request !== undefined) return dc.onPoll(() => poll(search, request));
    if (search.pageSize !== undefined) return list(search);
    const attributes = attributesOf(search.base);
    if (attributes !== undefined) search.entry(search.base, attributes);
    search.done(attributes === undefined ? NO_SUCH_OBJECT : 0);
  });
  return Object.assign(dc, { server });
}
