import { BerError } from "../../ldap/protocol/ber.js";
import type {
  BindOperation,
  CompareOperation,
  ExtendedOperation,
  LdapRequest,
  SearchOperation,
} from "../../ldap/protocol/request-decoder.js";
import { PASSWORD_MODIFY_OID, WHO_AM_I_OID } from "../../ldap/protocol/requests.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import type { Response } from "../../ldap/protocol/responses.js";
import { SEARCH_ENTRY } from "../../ldap/protocol/responses.js";
import {
  AUTH_METHOD_NOT_SUPPORTED,
  CONFIDENTIALITY_REQUIRED,
  INVALID_CREDENTIALS,
  PROTOCOL_ERROR,
  SUCCESS,
  UNAVAILABLE_CRITICAL_EXTENSION,
  UNWILLING_TO_PERFORM,
} from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import { ANONYMOUS, OwnConnection } from "../../sources/directory/forwarding/own-connection.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Core } from "../core.js";
import type { Bound } from "./binding.js";
import { type Binding, forwardedOf, UNBOUND } from "./binding.js";
import type { CachedOperations, Remainder } from "./cached-operations.js";
import type { HeldOperations } from "./held-operations.js";
import type { KeptSearch } from "./kept-search.js";
import type { Admit } from "./paged-search.js";
import { asLastPage, PagedSearches, pagingOf } from "./paged-searches.js";
import type { LdapCaller, Reply } from "./reply.js";
import { ownReply, replyToRefusal } from "./reply.js";
import { extensionsOf, narrowRootDse, SUPPORTED_CONTROLS } from "./root-dse.js";

/** What a transport knows of a client's connection. */
export interface SessionContext {
  /** It comes over loopback or a Unix socket. */
  readonly isLocal: boolean;
  /** A password sent on it cannot be overheard, or the operator does not mind. */
  readonly mayTakePassword: boolean;
  readonly offersTls: boolean;
  readonly admit: Admit;
}

/** What the operations are answered from. */
export type Backing =
  | { readonly upstream: Upstream; readonly cached: CachedOperations; readonly binding: Binding }
  | { readonly upstream: undefined; readonly held: HeldOperations; readonly isOpen: boolean };

/** Everything that a session answers. The others concern only the connection. */
export type SessionRequest = Exclude<LdapRequest, { kind: "abandon" }>;

const LDAP_VERSION = 3;

/** Undefined unless the request has a critical control that the listener does not support. */
export function refusalOfControls(request: LdapRequest): Reply | undefined {
  return request.controls.some(({ oid, isCritical }) => isCritical && !SUPPORTED_CONTROLS.includes(oid))
    ? ownReply(request, UNAVAILABLE_CRITICAL_EXTENSION, "a critical control is not supported")
    : undefined;
}

/** One LDAP client: who it has bound as, and so whether the cache or the directory answers it. */
export class LdapSession {
  private bound: Bound = UNBOUND;
  private own: OwnConnection | undefined;
  private readonly pagedSearches: PagedSearches;

  constructor(
    private readonly backing: Backing,
    private readonly context: SessionContext,
    { clock, scheduler }: Pick<Core, "clock" | "scheduler">,
  ) {
    this.pagedSearches = new PagedSearches({ clock, scheduler, admit: (request) => context.admit(request) });
  }

  /** A bind must be the only operation under way. */
  *answer(request: SessionRequest, caller: LdapCaller): Steps<Reply> {
    if (request.kind === "bind") this.dropIdentity();
    const refusal = refusalOfControls(request);
    if (refusal !== undefined) return refusal;
    try {
      if (request.kind === "search") return yield* this.search(request, caller);
      if (request.kind === "compare") return yield* this.compare(request, caller);
      if (request.kind === "bind") return yield* this.bind(request, caller);
      if (request.kind !== "extended" || request.oid === PASSWORD_MODIFY_OID)
        return ownReply(
          request,
          UNWILLING_TO_PERFORM,
          "this server is read-only; send changes to the directory itself",
        );
      if (request.oid === WHO_AM_I_OID) return yield* this.whoAmI(request, caller);
      return ownReply(request, PROTOCOL_ERROR, "the extended operation is not supported");
    } catch (error) {
      if (error instanceof BerError) return ownReply(request, PROTOCOL_ERROR, error.message);
      if (error instanceof Refusal) return replyToRefusal(request, error);
      throw error;
    }
  }

  /** What `answer` would give for a message with this body, if that is known without decoding it. */
  keptAnswerTo(body: string): KeptSearch | undefined {
    const { backing, bound } = this;
    return backing.upstream !== undefined && bound.kind === "reader" ? backing.cached.keptAnswerTo(body) : undefined;
  }

  close(): void {
    this.dropIdentity();
    this.own?.close();
  }

  private dropIdentity(): void {
    this.bound = UNBOUND;
    this.pagedSearches.endAll();
  }

  private *bind(request: BindOperation, { signal }: LdapCaller): Steps<Reply> {
    const { backing } = this;
    const { version, name, password } = request;
    if (version !== LDAP_VERSION) return ownReply(request, PROTOCOL_ERROR, "only LDAP version 3 is supported");
    if (password === undefined)
      return ownReply(request, AUTH_METHOD_NOT_SUPPORTED, "SASL is not supported; use a simple bind");
    if (password.length === 0)
      return name === ""
        ? ownReply(request, SUCCESS)
        : ownReply(request, UNWILLING_TO_PERFORM, "a bind with a name needs a password");
    if (!this.context.mayTakePassword)
      return ownReply(request, CONFIDENTIALITY_REQUIRED, "a password needs TLS; use StartTLS or ldaps://");
    if (backing.upstream === undefined)
      return ownReply(
        request,
        UNWILLING_TO_PERFORM,
        "there is no directory that could check a password; bind anonymously",
      );
    // 389 and Samba read a password only up to its first NUL, and so would accept a wrong one.
    if (password.includes(0)) return ownReply(request, INVALID_CREDENTIALS, "a password must not contain a NUL");
    const [reply, bound] = yield* backing.binding.bind(request, password, this.ownConnection(backing.upstream), signal);
    this.bound = bound;
    return reply;
  }

  private *whoAmI(request: ExtendedOperation, caller: LdapCaller): Steps<Reply> {
    const { bound } = this;
    const isDn = bound.kind === "reader" && bound.reader.includes("=");
    if (bound.kind !== "anonymous" && !isDn) return yield* this.forward(request, caller, "all");
    const value = bound.kind === "reader" ? `dn:${bound.reader}` : "";
    return { response: encodeResult(request.responseTag, { code: SUCCESS, value }), answeredBy: "listener" };
  }

  private *search(request: SearchOperation, caller: LdapCaller): Steps<Reply> {
    const { backing } = this;
    if (backing.upstream !== undefined && this.bound.kind !== "reader")
      return yield* this.forward(request, caller, "all");
    const run = (pageCaller: LdapCaller): Steps<Reply | Remainder> =>
      backing.upstream === undefined
        ? this.heldOperations(backing).search(request, pageCaller, extensionsOf(this.context))
        : backing.cached.search(request, pageCaller);
    const paging = pagingOf(request);
    const outcome = yield* paging ? this.pagedSearches.answer(request, paging, caller, run) : run(caller);
    if (typeof outcome !== "string") return outcome;
    if (backing.upstream === undefined)
      return ownReply(request, UNWILLING_TO_PERFORM, "the cookie is not one of this server's");
    const reply = yield* this.forward(request, caller, outcome);
    return paging !== undefined && outcome === "references" ? asLastPage(reply) : reply;
  }

  private *compare(request: CompareOperation, caller: LdapCaller): Steps<Reply> {
    const { backing } = this;
    if (backing.upstream === undefined) return yield* this.heldOperations(backing).compare(request, caller);
    const outcome = this.bound.kind === "reader" ? yield* backing.cached.compare(request, caller) : "all";
    return typeof outcome === "string" ? yield* this.forward(request, caller, outcome) : outcome;
  }

  private heldOperations({ held, isOpen }: Backing & { upstream: undefined }): HeldOperations {
    if (isOpen && this.context.isLocal) return held;
    throw new Refusal(
      "denied",
      "without a directory, entries are served only on loopback, and only if auth is not set",
    );
  }

  private *forward(request: SessionRequest, caller: LdapCaller, remainder: Remainder): Steps<Reply> {
    const { bound } = this;
    const extensions = request.kind === "search" && request.base === "" ? extensionsOf(this.context) : undefined;
    function* relay(response: Response): Steps<void> {
      if (response.tag !== SEARCH_ENTRY) yield* caller.send(response.encoded);
      else if (remainder === "all")
        yield* caller.send(extensions ? yield* narrowRootDse(response, extensions) : response.encoded);
    }
    const forwarded = {
      ...forwardedOf(request, remainder === "all" ? SUPPORTED_CONTROLS : []),
      patienceMs: request.kind === "search" ? 1000 * request.timeLimitSeconds : 0,
    };
    const credentials =
      bound.kind === "reader" ? bound.credentials : bound.kind === "anonymous" ? ANONYMOUS : undefined;
    const own = this.ownConnection(this.backing.upstream as Upstream);
    return {
      response: yield* waitFor(own.send(forwarded, credentials, caller.signal, relay)),
      answeredBy: "directory",
    };
  }

  private ownConnection({ client }: Upstream): OwnConnection {
    this.own ??= new OwnConnection(client.servers);
    return this.own;
  }
}
