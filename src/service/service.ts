import { Admin } from "./admin.js";
import { Admission } from "./budget/admission.js";
import type { Core } from "./core.js";
import { Reads } from "./entries/reads.js";
import { Writes } from "./entries/writes.js";
import { Identity } from "./identity/identity.js";
import type { LdapService } from "./ldap/ldap-service.js";
import { Locking } from "./locking.js";
import { Maps } from "./maps.js";
import { Search } from "./search.js";
import { SearchBase } from "./search-base.js";
import { Staleness } from "./staleness.js";
import type { TokenAuth } from "./token-auth.js";
import { Invalidations } from "./tracking/invalidations.js";
import { Watching } from "./watching.js";

/** Everything that a transport may do. No part of it knows how a request arrived. */
export class Service {
  readonly reads: Reads;
  readonly writes: Writes;
  readonly search: Search;
  readonly identity: Identity;
  /** Undefined until `loadLdap` has been called. */
  ldap: LdapService | undefined;
  readonly locking: Locking;
  readonly watching: Watching;
  readonly invalidations: Invalidations;
  readonly maps: Maps;
  readonly admin: Admin;
  readonly searchBase: SearchBase;
  readonly admission: Admission;

  constructor(
    private readonly core: Core,
    readonly auth: TokenAuth | undefined,
  ) {
    const staleness = new Staleness(core);
    this.reads = new Reads(core, staleness);
    this.writes = new Writes(core);
    this.search = new Search(core, staleness);
    this.identity = new Identity(core, this.reads);
    this.locking = new Locking(core, staleness);
    this.watching = new Watching(core.watchers);
    this.invalidations = new Invalidations(core, staleness);
    this.maps = new Maps(core.maps);
    this.admin = new Admin(core);
    this.searchBase = new SearchBase(core);
    this.admission = new Admission(core);
  }

  /** Only the LDAP listener needs this part, so a sidecar without one does not load its code. */
  async loadLdap(): Promise<LdapService> {
    const { LdapService } = await import("./ldap/ldap-service.js");
    const { core, reads, search, auth } = this;
    this.ldap ??= new LdapService(core, { reads, search, hasAuth: auth !== undefined });
    return this.ldap;
  }
}
