// DirSync reports a deletion only to an account that may list and read the container of deleted objects.
import type { Dn } from "../../../../cache/record.js";
import { SHOW_DELETED } from "../../../../ldap/protocol/dirsync-messages.js";
import { searchAll } from "../../../../ldap/protocol/requests.js";
import { readEntry, SEARCH_ENTRY } from "../../../../ldap/protocol/responses.js";
import type { FeedContext } from "../change-feed.js";
import { readIfAllowed } from "./domain-controller.js";
import { binaryValuesOf } from "./object-guid.js";

export function canSeeDeletions({ connection, schema }: FeedContext, root: Dn): Promise<boolean> {
  let isReadable = false;
  return connection.expect((resolve) => {
    connection.listen(searchAll(containerOf(root), "base", ["objectClass"]), SHOW_DELETED, function* (response) {
      if (response.tag !== SEARCH_ENTRY) return resolve(isReadable);
      isReadable = (yield* readEntry(response, schema)).attributes.length > 0;
    });
  });
}

/** The commands that give the right. `samba-tool dsacl` cannot open a deleted object, so Samba's library is used. */
export async function grantAdvice({ connection, accountDn }: FeedContext, root: Dn): Promise<string> {
  const container = containerOf(root);
  const entry = accountDn && (await readIfAllowed(connection, accountDn.text, ["objectSid"]));
  const [sid] = binaryValuesOf(entry, "objectsid");
  const trustee = sid === undefined ? "ACCOUNT-SID" : sidText(sid);
  const script = [
    "import sys; from samba import auth, param, samdb, sd_utils",
    "p = param.LoadParm(); p.load_default()",
    "u = sd_utils.SDUtils(samdb.SamDB(lp=p, session_info=auth.system_session()))",
    'dn, ace = sys.argv[1:]; c = ["show_deleted:1"]',
    'u.modify_sd_on_dn(dn, u.get_sd_as_sddl(dn, c).split("S:")[0] + ace, c)',
  ].join("; ");
  const windows = `dsacls "${container}" /takeownership && dsacls "${container}" /g "${accountDn?.text ?? "ACCOUNT"}:LCRP"`;
  const samba = `python3 -c '${script}' "${container}" "(A;;LCRP;;;${trustee})"`;
  return `let the account list and read ${container}. On Windows, run as a domain administrator: ${windows}. On Samba, where samba-tool dsacl cannot open this container, run as root on a controller: ${samba}`;
}

function containerOf(root: Dn): string {
  return `CN=Deleted Objects,${root.text}`;
}

/** A revision, a count, an authority of six bytes, and then numbers of four. */
function sidText(sid: Buffer): string {
  const parts = [sid.readUInt8(0), sid.readUIntBE(2, 6)];
  for (let at = 8; at + 4 <= sid.length; at += 4) parts.push(sid.readUInt32LE(at));
  return `S-${parts.join("-")}`;
}
