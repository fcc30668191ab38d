import { randomBytes } from "node:crypto";
import { BerError, BerReader } from "../../ldap/protocol/ber.js";
import type { SearchOperation } from "../../ldap/protocol/request-decoder.js";
import { PAGED_RESULTS } from "../../ldap/protocol/requests.js";
import { encodeResult, withPageCookie } from "../../ldap/protocol/response-encoder.js";
import { SEARCH_DONE } from "../../ldap/protocol/responses.js";
import { SUCCESS, UNWILLING_TO_PERFORM } from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import type { Core } from "../core.js";
import type { Remainder } from "./cached-operations.js";
import type { Admit } from "./paged-search.js";
import { PagedSearch } from "./paged-search.js";
import type { LdapCaller, Reply } from "./reply.js";
import { ownReply } from "./reply.js";

export interface Paging {
  readonly size: number;
  readonly cookie: Buffer;
}

const MAX_OPEN = 16;
/** Tells the listener's cookies from the directory's. */
const COOKIE_PREFIX = "ditcache:";
const LAST_PAGE = Buffer.alloc(0);

/** Undefined if the request has no paged results control. Throws a `BerError` if that is malformed. */
export function pagingOf({ controls }: SearchOperation): Paging | undefined {
  const control = controls.find(({ oid }) => oid === PAGED_RESULTS);
  if (control === undefined) return undefined;
  const fields = new BerReader(control.value ?? Buffer.alloc(0)).enter();
  const size = fields.integer();
  if (size < 0) throw new BerError("a page size is negative");
  return { size, cookie: fields.bytes() };
}

export function asLastPage(reply: Reply): Reply {
  return { ...reply, response: withPageCookie(reply.response, LAST_PAGE) };
}

/** One connection's open paged searches. */
export class PagedSearches {
  /** By cookie, oldest first. */
  private readonly open = new Map<string, PagedSearch>();

  constructor(private readonly deps: Pick<Core, "clock" | "scheduler"> & { readonly admit: Admit }) {}

  /** `run` is the whole search, and is started by the request for its first page. */
  *answer(
    request: SearchOperation,
    { size, cookie: given }: Paging,
    caller: LdapCaller,
    run: (caller: LdapCaller) => Steps<Reply | Remainder>,
  ): Steps<Reply | Remainder> {
    const known = given.toString("latin1");
    if (known !== "" && !known.startsWith(COOKIE_PREFIX)) return "all";
    if (size === 0) {
      this.open.get(known)?.evict("the client has ended the search");
      return asLastPage(ownReply(request, SUCCESS));
    }
    const cookie = known || this.start(request, run);
    const search = this.open.get(cookie);
    if (search === undefined || !search.encoded.equals(request.encoded))
      return ownReply(request, UNWILLING_TO_PERFORM, "the cookie is not that of this search, or the search has ended");

    const outcome = yield* waitFor(search.nextPage(size, caller));
    if (outcome !== undefined) return typeof outcome === "string" ? outcome : asLastPage(outcome);
    const response = withPageCookie(encodeResult(SEARCH_DONE, { code: SUCCESS }), Buffer.from(cookie, "latin1"));
    return { response, answeredBy: "cache" };
  }

  endAll(): void {
    for (const search of this.open.values()) search.evict("the connection's identity has changed");
  }

  /** Clients often leave a search unfinished, so at the limit the oldest makes room. */
  private start(request: SearchOperation, run: (caller: LdapCaller) => Steps<Reply | Remainder>): string {
    const [oldest] = this.open.values();
    if (this.open.size === MAX_OPEN) oldest?.evict(`the limit is ${MAX_OPEN} paged searches on a connection`);
    const cookie = COOKIE_PREFIX + randomBytes(8).toString("hex");
    const onEnd = (): void => void this.open.delete(cookie);
    this.open.set(cookie, new PagedSearch(request.encoded, run, { ...this.deps, onEnd }));
    return cookie;
  }
}
