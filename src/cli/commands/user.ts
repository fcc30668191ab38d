import type { Group } from "../../client/index.js";
import { printable, quote } from "../../config/quote.js";
import { parseDn } from "../../ldap/dn/dn-parser.js";
import { writeLdif } from "../../ldap/ldif/write-ldif.js";
import { CommandError, EXIT } from "../exit-status.js";
import { entryJson, jsonLine, print, STALE_WARNING, warn } from "./output.js";
import { type ConnectionFlags, checked, withClient } from "./with-client.js";

export interface UserFlags extends ConnectionFlags {
  dn?: boolean;
  in?: string[];
  json?: boolean;
}

interface TracedGroup {
  readonly group: Group;
  /** The groups through which the user belongs, starting with the one that holds the user itself. */
  readonly chain: readonly Pick<Group, "dn" | "name">[];
}

export function user(name: string, attributes: string[], flags: UserFlags): Promise<void> {
  const amongGroups = flags.in;
  for (const group of amongGroups ?? []) checked(`--in takes a group's DN, not ${quote(group)}`, () => parseDn(group));
  return withClient(flags, "data", async (client) => {
    const who = flags.dn ? { dn: name } : name;
    const [{ user: found, stale, complete }, unfiltered] = await Promise.all([
      client.lookUpUser(who, { attributes, amongGroups }),
      // The answer to a check leaves out the groups in between, which the chains need.
      amongGroups && client.getUser(who, { attributes: ["1.1"] }),
    ]);
    if (stale) warn(STALE_WARNING);
    if (found?.entry === undefined)
      throw new CommandError(EXIT.notFound, `no user ${quote(name)} is ${complete ? "in the directory" : "cached"}`);

    const { entry, disabled, isMember } = found;
    const traced = traceGroups(found.groups, (unfiltered ?? found).groups);
    if (flags.json) {
      const groups = traced.map(({ group, chain }) => ({ ...group, chain: chain.map(({ dn }) => dn) }));
      const verdict = amongGroups && { isMember };
      await print(jsonLine({ entry: entryJson(entry), groups, disabled, ...verdict, stale, complete }));
    } else {
      await print(writeLdif(entry) + traced.map(groupLine).join(""));
      if (disabled) await print("# the account is disabled, so it is in no group\n");
      else if (amongGroups === undefined) await print(countLine(traced.length, complete));
    }
    if (amongGroups !== undefined && !isMember)
      throw new CommandError(EXIT.notMember, `${quote(name)} is in none of the given groups`);
  });
}

/** Nearer groups come first, so that each chain reads on from a line above it. */
function traceGroups(groups: readonly Group[], all: readonly Group[]): TracedGroup[] {
  const byDn = new Map(all.map((group) => [group.dn, group]));
  return groups
    .map((group) => {
      const chain: Pick<Group, "dn" | "name">[] = [];
      for (let dn = group.via; dn !== ""; dn = byDn.get(dn)?.via ?? "") chain.unshift(byDn.get(dn) ?? { dn, name: "" });
      return { group, chain };
    })
    .sort((a, b) => a.chain.length - b.chain.length || (a.group.dn < b.group.dn ? -1 : 1));
}

function groupLine({ group, chain }: TracedGroup): string {
  const way = group.direct ? "direct" : `via ${chain.map(({ dn, name }) => name || dn).join(" > ")}`;
  return `${printable(`member of ${group.dn} (${way})`)}\n`;
}

function countLine(count: number, complete: boolean): string {
  const groups = `${count.toLocaleString("en")} ${count === 1 ? "group" : "groups"}`;
  return `# ${groups}${complete ? "" : "; a directory may have more"}\n`;
}
