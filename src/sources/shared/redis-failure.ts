import { tlsAdvice } from "../../runtime/tls-advice.js";
import { type Problem, quoteRedis } from "../health.js";
import type { SharedSettings } from "./settings.js";

/** Who is at the other end of a connection. */
export type Peer = "server" | "sentinel";

/** An error from talking to Redis, with what to change. Its message holds no secret and no entry data. */
export class RedisFailure extends Error {
  constructor(
    message: string,
    readonly advice: string,
    /** Whether Redis answered with an error, as opposed to not answering. */
    readonly isRefusal: boolean = false,
  ) {
    super(message);
  }
}

type Remedy = readonly [reply: RegExp, advice: string];

export const FULL: Problem = {
  cause: "Redis has reached maxmemory, so new entries are not shared (changes still spread)",
  advice: "raise Redis's maxmemory, give it a maxmemory-policy that evicts, or lower shared.ttl",
};

export const CHANNEL_ADVICE =
  "to lower the load on Redis, give the user in shared.url the ACL rules `&ditcache:* +publish +subscribe +unsubscribe`; to stop trying, set shared.pubsub to false";

// Redis has only text for its errors. Inside a script, Redis 6.2 puts words of its own before the error's code.
const BAD_LOGIN = /\b(WRONGPASS|NOAUTH)\b|invalid password/;
const FORBIDDEN = /\bNOPERM\b|ACL failure|user executing the script|no permissions/i;

const SERVER_REMEDIES: readonly Remedy[] = [
  [BAD_LOGIN, "check the password in shared.password_file, and the user in shared.url"],
  [
    FORBIDDEN,
    "give the user in shared.url the ACL rules `~ditcache:* +@read +@write +@scripting +info +time`, and in a cluster `+cluster|slots +cluster|info`",
  ],
  [/\bOOM\b/, FULL.advice],
  [/\b(READONLY|MASTERDOWN)\b/, "point shared.url at the master, or at the sentinels with shared.sentinel_master"],
  [/\bMISCONF\b/, "free or repair the disk that Redis saves to; its log has the details"],
  [/\bNOREPLICAS\b/, "bring Redis's replicas back, or lower its min-replicas-to-write"],
  [/\bLOADING\b/, "wait until Redis has loaded its data"],
  [/\bBUSY\b/, "end the script that is keeping Redis busy, with SCRIPT KILL"],
  [/\bCLUSTERDOWN\b/, "bring the cluster's failed masters back; CLUSTER NODES lists them"],
  [/^MOVED\b/, "set shared.cluster to true, because this server is a node of a cluster"],
  [/cluster support disabled/, "remove shared.cluster, because this server is not a node of a cluster"],
  [
    /unknown command/i,
    "use Redis 6.2 or later with scripts enabled; if this is a sentinel, set shared.sentinel_master",
  ],
  [/\bWRONGTYPE\b/, "wait for the failover to end; if there is none, choose a shared.namespace that nothing else uses"],
  [/max number of clients/, "raise Redis's maxclients; each sidecar needs two connections"],
  [/^DENIED\b/, "give Redis a password and set shared.password_file, so that Redis leaves protected mode"],
];

const SENTINEL_REMEDIES: readonly Remedy[] = [
  [BAD_LOGIN, "check shared.sentinel_password_file and shared.sentinel_username"],
  [FORBIDDEN, "give shared.sentinel_username the ACL rules `+sentinel|get-master-addr-by-name +sentinel|master`"],
  [/unknown command/i, "list the sentinels in shared.url, or remove shared.sentinel_master"],
];

export function toFailure(error: Error, peer: Peer, settings: SharedSettings): RedisFailure {
  if (error instanceof RedisFailure) return error;
  const text = textOf(error);
  const remedy = (peer === "server" ? SERVER_REMEDIES : SENTINEL_REMEDIES).find(([reply]) => reply.test(text));
  const isRefusal = error.name === "ReplyError";
  const otherwise = isRefusal ? `see the ${peer}'s log` : reachAdvice(peer, settings);
  const advice = tlsAdvice(error, "shared") ?? remedy?.[1] ?? otherwise;
  const cause = isRefusal ? quoteRedis(text) : text;
  return new RedisFailure(peer === "sentinel" ? `sentinel: ${cause}` : cause, advice, isRefusal);
}

export function problemOf(error: Error, settings: SharedSettings): Problem {
  const { message, advice } = toFailure(error, "server", settings);
  return { cause: message, advice };
}

function textOf(error: Error): string {
  // When a name has several addresses, Node.js gives one error for each, and no message of its own.
  const { message } = error instanceof AggregateError ? (error.errors[0] as Error) : error;
  // Redis repeats the arguments of a command that it does not know, and those can be a password or a DN.
  return message.replace(/,? with args beginning with.*/s, "").trim();
}

/** A plain port never answers a TLS handshake, and a TLS port just hangs up on a plain client. */
function reachAdvice(peer: Peer, { usesTls, sentinelMaster }: SharedSettings): string {
  const isNamedBySentinels = peer === "server" && sentinelMaster !== undefined;
  const where = isNamedBySentinels ? "the address that the sentinels give" : "the address in shared.url";
  const scheme = usesTls
    ? "a plain port needs redis://, and a TLS port may want shared.cert_file"
    : "a TLS port needs rediss://";
  return `check that the ${peer} is running and can be reached at ${where} (${scheme})`;
}
