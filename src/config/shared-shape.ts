import { unescape as unescapeUrl } from "node:querystring";
import type { z } from "zod";
import type { SharedSettings } from "../sources/shared/settings.js";
import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";
import {
  flag,
  positiveCount,
  positiveDuration,
  readableFile,
  refuserIn,
  section,
  text,
  textList,
  using,
} from "./value-shapes.js";

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26_379;

export function sharedShape(directory: string): z.ZodType<SharedSettings> {
  return section({
    url: textList.transform(using(parseUrls)),
    cluster: flag.nullish(),
    sentinel_master: text.nullish(),
    ca_file: readableFile(directory).nullish(),
    cert_file: readableFile(directory).nullish(),
    key_file: readableFile(directory).nullish(),
    password_file: readableFile(directory).nullish(),
    sentinel_username: text.nullish(),
    sentinel_password_file: readableFile(directory).nullish(),
    // An empty value is refused: a template that left it blank would otherwise mix this fleet with the default one.
    namespace: text
      .refine((name) => /^[\w.-]{1,64}$/.test(name), "must be 1 to 64 letters, digits, dots, hyphens and underscores")
      .optional(),
    pubsub: flag.nullish(),
    ttl: positiveDuration.nullish(),
    stale_if_error: positiveDuration.nullish(),
    timeout: positiveDuration.nullish(),
    max_changes: positiveCount.nullish(),
    max_marks: positiveCount.nullish(),
  }).transform((keys, context): SharedSettings => {
    const refuse = refuserIn(context);
    const [first] = keys.url;
    const database = Number(first.pathname.slice(1));
    if (keys.cluster && keys.sentinel_master) refuse("sentinel_master", "cannot go with cluster");
    if (keys.url.length > 1 && !keys.cluster && !keys.sentinel_master)
      refuse("url", "may be a list only with cluster or sentinel_master");
    if (keys.cluster && database !== 0) refuse("url", "names a database, and a cluster has only one");
    if (keys.url.some(({ pathname }) => pathname.length > 1 && Number(pathname.slice(1)) !== database))
      refuse("url", "names different databases; the first URL must give the number");
    for (const key of ["ca_file", "cert_file", "key_file"] as const)
      if (keys[key] && first.protocol !== "rediss:") refuse(key, "has no effect without a rediss:// URL");
    if (keys.cert_file && !keys.key_file) refuse("cert_file", "needs key_file");
    if (keys.key_file && !keys.cert_file) refuse("key_file", "needs cert_file");
    for (const key of ["sentinel_username", "sentinel_password_file"] as const)
      if (keys[key] && !keys.sentinel_master) refuse(key, "needs sentinel_master");
    const usualPort = keys.sentinel_master ? SENTINEL_PORT : REDIS_PORT;
    return {
      addresses: keys.url.map(({ hostname, port }) => ({
        host: hostname.replace(/^\[|\]$/g, ""),
        port: Number(port || usualPort),
      })),
      isCluster: keys.cluster ?? false,
      sentinelMaster: keys.sentinel_master || undefined,
      usesTls: first.protocol === "rediss:",
      caFile: keys.ca_file ?? undefined,
      certFile: keys.cert_file ?? undefined,
      keyFile: keys.key_file ?? undefined,
      database,
      username: unescapeUrl(first.username) || undefined,
      passwordFile: keys.password_file ?? undefined,
      sentinelUsername: keys.sentinel_username || undefined,
      sentinelPasswordFile: keys.sentinel_password_file ?? undefined,
      namespace: keys.namespace ?? "default",
      usesPubSub: keys.pubsub ?? true,
      ttlMs: keys.ttl ?? 3_600_000,
      staleIfErrorMs: keys.stale_if_error ?? 300_000,
      timeoutMs: keys.timeout ?? 2000,
      maxChanges: keys.max_changes ?? 100_000,
      maxMarks: keys.max_marks ?? 1_000_000,
    };
  });
}

function parseUrls(texts: string[]): [URL, ...URL[]] {
  const [first, ...rest] = texts.map(parseUrl);
  if (first === undefined) throw new ConfigError("needs at least one URL");
  if (rest.some(({ protocol }) => protocol !== first.protocol)) throw new ConfigError("mixes redis:// and rediss://");
  return [first, ...rest];
}

function parseUrl(given: string): URL {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (url?.password) throw new ConfigError("holds a password; use password_file");
  if (url?.hostname && /^rediss?:$/.test(url.protocol) && /^(\/\d*)?$/.test(url.pathname) && url.search === "")
    return url;
  const shown = /[@?]/.test(given) ? "it" : quote(given);
  throw new ConfigError(`${shown} is not of the form redis://[USER@]HOST[:PORT][/DATABASE], or rediss:// for TLS`);
}
