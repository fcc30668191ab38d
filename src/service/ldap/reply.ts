import type { LdapRequest } from "../../ldap/protocol/request-decoder.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import { BUSY, INSUFFICIENT_ACCESS_RIGHTS, UNAVAILABLE, UNWILLING_TO_PERFORM } from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import type { Refusal, RefusalCode } from "../../runtime/refusal.js";
import { IdentityLost } from "../../sources/directory/forwarding/own-connection.js";
import type { Caller } from "../caller.js";

/** The client of one LDAP operation. */
export interface LdapCaller extends Caller {
  /** Takes a response that is not the last, without its message ID. It pauses while the client is not reading. */
  send(response: Buffer): Steps<void>;
}

/** "listener": neither the cache nor the directory had a part in it, as with a refused write. */
export type AnsweredBy = "cache" | "directory" | "listener";

/** How an operation ends. */
export interface Reply {
  /** The last response, without its message ID. */
  readonly response: Buffer;
  readonly answeredBy: AnsweredBy;
  /** gRPC would have marked it `stale`. */
  readonly isStale?: boolean;
  /** The connection has lost its identity, so the client must make a new one. */
  readonly endsConnection?: boolean;
}

export function ownReply({ responseTag }: LdapRequest, code: number, diagnostic = ""): Reply {
  return { response: encodeResult(responseTag, { code, diagnostic }), answeredBy: "listener" };
}

/** A failure is never made to look like a wrong password, a missing entry or an empty result. */
export function replyToRefusal(request: LdapRequest, refusal: Refusal): Reply {
  const codes: Partial<Record<RefusalCode, number>> = {
    exhausted: BUSY,
    denied: INSUFFICIENT_ACCESS_RIGHTS,
    invalid: UNWILLING_TO_PERFORM,
  };
  const reply = ownReply(request, codes[refusal.code] ?? UNAVAILABLE, refusal.message);
  return { ...reply, endsConnection: refusal instanceof IdentityLost };
}
