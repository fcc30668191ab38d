import type { Dn } from "../cache/record.js";
import { dnOrNone } from "../cache/record.js";
import { ROOT_KEY } from "../ldap/dn/dn.js";
import type { ExtendedDn } from "../ldap/dn/extended-dn.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import { invalid } from "../runtime/refusal.js";
import type { Basis } from "../sources/directory/freshness.js";
import type { Upstream } from "../sources/directory/upstream.js";
import { dnOfEncoded } from "../wire/encoded-entry.js";
import type { Core } from "./core.js";

/** "outside": it does not lie at or below `base_dn`, so nothing of it may be given. */
export type Resolved = { readonly basis: Basis } & (
  | { readonly place: "inside"; readonly dn: Dn; readonly encoded: Uint8Array }
  | { readonly place: "outside" | "nowhere" }
);

/** Finds the entry that a `<GUID=…>`, `<SID=…>` or `<WKGUID=…>` names. The answer is kept until any entry changes. */
export class ExtendedDns {
  constructor(private readonly core: Pick<Core, "upstream" | "schema">) {}

  /** Throws unless there is a directory that may know such names. */
  directoryFor(field: string): Upstream {
    const { upstream } = this.core;
    if (upstream === undefined || (upstream.profile.isKnown && upstream.profile.kind !== "active_directory"))
      throw invalid(field, "a GUID or a SID can stand for a DN only if the upstream directory is Active Directory");
    return upstream;
  }

  *resolve(upstream: Upstream, { extended }: ExtendedDn, attributes: readonly string[]): Steps<Resolved> {
    const { encoded, basis } = yield* upstream.searches.readBase({ key: ROOT_KEY, text: extended }, attributes);
    if (encoded === undefined) return { place: "nowhere", basis };
    const dn = this.dnIfCovered(encoded);
    return dn === undefined ? { place: "outside", basis } : { place: "inside", dn, encoded, basis };
  }

  dnIfCovered(encoded: Uint8Array): Dn | undefined {
    const dn = dnOrNone(dnOfEncoded(encoded), this.core.schema);
    return dn !== undefined && this.core.upstream?.covers(dn.key) ? dn : undefined;
  }
}
