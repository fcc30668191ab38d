import type { LdapRequest } from "../../ldap/protocol/request-decoder.js";
import { resultCodeOf } from "../../ldap/protocol/response-encoder.js";
import type { Core } from "../core.js";
import type { Reads } from "../entries/reads.js";
import type { Search } from "../search.js";
import { Binding } from "./binding.js";
import { CachedOperations } from "./cached-operations.js";
import { HeldOperations } from "./held-operations.js";
import type { Backing, SessionContext } from "./ldap-session.js";
import { LdapSession } from "./ldap-session.js";
import type { AnsweredBy, Reply } from "./reply.js";

export interface OperationCount {
  readonly operation: string;
  readonly code: number;
  readonly answeredBy: AnsweredBy;
  count: number;
}

/** What the LDAP listener serves: opens a session for each connection, and counts their operations. */
export class LdapService {
  readonly operations: Map<string, OperationCount> = new Map();
  /** Answers that gRPC would have marked `stale`. */
  staleCount = 0;
  private readonly backing: Backing;

  constructor(
    private readonly core: Core,
    { reads, search, hasAuth }: { readonly reads: Reads; readonly search: Search; readonly hasAuth: boolean },
  ) {
    const { upstream } = core;
    this.backing =
      upstream === undefined
        ? { upstream, held: new HeldOperations(core, search), isOpen: !hasAuth }
        : {
            upstream,
            cached: new CachedOperations(core, upstream, reads, search),
            binding: new Binding(core, upstream, core.ldapReaders),
          };
  }

  open(context: SessionContext): LdapSession {
    return new LdapSession(this.backing, context, this.core);
  }

  record(operation: LdapRequest["kind"], { response, answeredBy, isStale }: Reply): void {
    const code = resultCodeOf(response);
    const id = `${operation} ${code} ${answeredBy}`;
    const counted = this.operations.get(id) ?? { operation, code, answeredBy, count: 0 };
    if (counted.count++ === 0) this.operations.set(id, counted);
    if (isStale) this.staleCount++;
  }
}
