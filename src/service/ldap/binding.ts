import { keyOrNone } from "../../ldap/dn/dn.js";
import type { BindOperation, LdapRequest } from "../../ldap/protocol/request-decoder.js";
import { resultCodeOf } from "../../ldap/protocol/response-encoder.js";
import { SUCCESS } from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import type { Credentials, Forwarded, OwnConnection } from "../../sources/directory/forwarding/own-connection.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Core } from "../core.js";
import type { Reply } from "./reply.js";
import { ownReply } from "./reply.js";
import { SUPPORTED_CONTROLS } from "./root-dse.js";

/** Who a connection is. A reader's password is kept while it is bound, since its bind may not have been forwarded. */
export type Bound =
  | { readonly kind: "anonymous" | "user" }
  | { readonly kind: "reader"; readonly reader: string; readonly credentials: Credentials };

export const UNBOUND: Bound = { kind: "anonymous" };

/** Checks a simple bind with the directory, and decides whether it makes the connection a reader's. */
export class Binding {
  constructor(
    private readonly core: Pick<Core, "schema">,
    private readonly upstream: Upstream,
    private readonly configuredReaders: readonly string[],
  ) {}

  *bind(request: BindOperation, password: Buffer, own: OwnConnection, signal: AbortSignal): Steps<[Reply, Bound]> {
    const { name } = request;
    const { identityOf } = this.upstream.profile;
    const credentials = { name, password: Buffer.from(password) };
    const ask = (): Promise<Buffer> => own.bind(forwardedOf(request), { name, signal });
    const candidate = this.readerLike(name);
    const isSure = candidate !== undefined && (!this.isDn(name) || identityOf(candidate) === identityOf(name));
    const answer = yield* waitFor(isSure ? this.upstream.readerBinds.check(candidate, password, ask) : ask());
    const reply: Reply = Buffer.isBuffer(answer)
      ? { response: answer, answeredBy: "directory" }
      : { ...ownReply(request, SUCCESS), answeredBy: "cache", isStale: answer === "overdue" };
    if (resultCodeOf(reply.response) !== SUCCESS) return [reply, UNBOUND];
    if (candidate === undefined) return [reply, { kind: "user" }];

    // Servers differ on whether these two spellings name one entry.
    const actual = isSure ? candidate : yield* waitFor(own.whoAmI(signal));
    const isReader = actual !== undefined && identityOf(actual) === identityOf(candidate);
    return [reply, isReader ? { kind: "reader", reader: candidate, credentials } : { kind: "user" }];
  }

  /** The reader whose DN has the same key, or whose other name differs at most in case. */
  private readerLike(name: string): string | undefined {
    const { accountDn } = this.upstream.client.servers;
    // The prefixes keep a name that is no DN from passing for a reader by spelling out the reader's key.
    const formOf = (text: string): string => {
      const key = keyOrNone(text, this.core.schema);
      return key === undefined ? `name ${text.replace(/[A-Z]/g, (c) => c.toLowerCase())}` : `key ${key}`;
    };
    const form = formOf(name);
    return [...(accountDn ? [accountDn] : []), ...this.configuredReaders].find((reader) => formOf(reader) === form);
  }

  private isDn(name: string): boolean {
    return keyOrNone(name, this.core.schema) !== undefined;
  }
}

/** Controls that the listener does not support are left out, since their effects could outlast the request. */
export function forwardedOf({ encoded, controls }: LdapRequest, supported = SUPPORTED_CONTROLS): Forwarded {
  return { encoded, controls: controls.filter(({ oid }) => supported.includes(oid)).map((each) => each.encoded) };
}
