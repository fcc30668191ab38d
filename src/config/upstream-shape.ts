import { z } from "zod";
import { isAttributeDescription } from "../ldap/attribute-description.js";
import { dnKey } from "../ldap/dn/dn.js";
import { parseDn } from "../ldap/dn/dn-parser.js";
import { isEncrypted, socketPathOf } from "../ldap/protocol/server-url.js";
import type { Schema } from "../ldap/schema/schema.js";
import { readClientCertificate } from "../runtime/files/client-certificate.js";
import { causeOf } from "../runtime/system-cause.js";
import { FEED_KINDS } from "../sources/directory/feeds/registry.js";
import type { UpstreamSettings } from "../sources/directory/settings.js";
import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";
import { parseSocketUrl } from "./socket-url.js";
import {
  duration,
  flag,
  oneOf,
  positiveCount,
  positiveDuration,
  readableFile,
  refuserIn,
  section,
  text,
  textList,
  using,
} from "./value-shapes.js";

/** The settings but for the base's key, which depends on `matching_rules`. */
export type UpstreamKeys = Omit<UpstreamSettings, "base"> & { readonly baseDn: string };

const MODES = { on_demand: "on_demand", mirror: "mirror" } as const;
const FEEDS = Object.fromEntries((["auto", ...FEED_KINDS, "none"] as const).map((kind) => [kind, kind]));

const attributeName = text.refine(isAttributeDescription, "is not an attribute name");
const selector = text.refine((name) => name === "*" || name === "+" || isAttributeDescription(name), {
  error: 'is not an attribute name, "*" or "+"',
});

export function upstreamShape(directory: string): z.ZodType<UpstreamKeys> {
  return section({
    urls: textList.transform(using(parseUrls)),
    start_tls: flag.nullish(),
    ca_file: readableFile(directory).nullish(),
    cert_file: readableFile(directory).nullish(),
    key_file: readableFile(directory).nullish(),
    bind_dn: text.nullish(),
    bind_password_file: readableFile(directory).nullish(),
    base_dn: text.transform(using(checkDn)),
    mode: oneOf(MODES).nullish(),
    change_feed: oneOf(FEEDS).nullish(),
    attributes: textList.pipe(z.array(selector).min(1, "needs at least one attribute")).nullish(),
    indexes: textList.pipe(z.array(attributeName)).nullish(),
    max_age: positiveDuration.nullish(),
    ttl: positiveDuration.nullish(),
    negative_ttl: duration.nullish(),
    stale_if_error: duration.nullish(),
    timeout: positiveDuration.nullish(),
    heartbeat: positiveDuration.nullish(),
    poll_interval: positiveDuration.nullish(),
    max_requests: positiveCount.nullish(),
  }).transform((keys, context): UpstreamKeys => {
    const refuse = refuserIn(context);
    const startTls = keys.start_tls ?? false;
    const socketCount = keys.urls.filter((url) => socketPathOf(url) !== undefined).length;
    const tlsCount = keys.urls.filter((url) => isEncrypted(url, { startTls })).length;
    if (keys.bind_dn && !keys.bind_password_file) refuse("bind_dn", "needs bind_password_file");
    if (!keys.bind_dn && keys.bind_password_file) refuse("bind_password_file", "needs bind_dn");
    for (const key of ["ca_file", "cert_file"] as const) {
      if (keys[key] && tlsCount === 0) refuse(key, "has no effect without an ldaps:// URL or start_tls");
    }
    if (keys.cert_file && !keys.key_file) refuse("cert_file", "needs key_file");
    if (!keys.cert_file && keys.key_file) refuse("key_file", "needs cert_file");
    if (startTls && socketCount === keys.urls.length) refuse("start_tls", "has no effect on an ldapi:// URL");
    // Otherwise a failover would change the account, and with it the answers.
    if (!keys.bind_dn && socketCount > 0 && socketCount < keys.urls.length) {
      refuse("urls", "ldapi:// and other URLs would bind as different accounts; list one kind, or set bind_dn");
    } else if (!keys.bind_dn && keys.cert_file && tlsCount > 0 && tlsCount < keys.urls.length) {
      refuse("urls", "an ldap:// URL cannot bind with cert_file; use ldaps://, or set start_tls");
    }
    let certSubject: string | undefined;
    try {
      if (keys.cert_file && keys.key_file) certSubject = readClientCertificate(keys.cert_file, keys.key_file).subject;
    } catch (error) {
      refuse("cert_file", causeOf(error));
    }
    return {
      urls: keys.urls,
      startTls,
      caFile: keys.ca_file ?? undefined,
      certFile: keys.cert_file ?? undefined,
      keyFile: keys.key_file ?? undefined,
      certSubject,
      bindDn: keys.bind_dn || undefined,
      bindPasswordFile: keys.bind_password_file ?? undefined,
      baseDn: keys.base_dn,
      mode: keys.mode ?? "on_demand",
      changeFeed: keys.change_feed ?? "auto",
      attributes: keys.attributes ?? ["*"],
      indexes: keys.indexes ?? [],
      maxAgeMs: keys.max_age ?? 3_600_000,
      ttlMs: keys.ttl ?? 300_000,
      negativeTtlMs: keys.negative_ttl ?? 15_000,
      staleIfErrorMs: keys.stale_if_error ?? 0,
      timeoutMs: keys.timeout ?? 5000,
      heartbeatMs: keys.heartbeat ?? 5000,
      pollIntervalMs: keys.poll_interval ?? 1000,
      maxRequests: keys.max_requests ?? 64,
    };
  });
}

export function withBase({ baseDn, ...rest }: UpstreamKeys, schema: Schema): UpstreamSettings {
  return { ...rest, base: { text: baseDn, key: dnKey(baseDn, schema) } };
}

function checkDn(dn: string): string {
  if (parseDn(dn).length === 0)
    throw new ConfigError("is empty; name the top of the subtree, such as dc=example,dc=com");
  return dn;
}

function parseUrls(urls: string[]): string[] {
  if (urls.length === 0) throw new ConfigError("needs at least one URL");
  return urls.map((given) => {
    if (/^ldapi:/i.test(given)) return parseSocketUrl(given);
    const url = URL.canParse(given) ? new URL(given) : undefined;
    if (given.includes("@"))
      throw new ConfigError("a URL holds a user or a password; use bind_dn and bind_password_file");
    if (!url?.hostname || !/^ldaps?:$/.test(url.protocol) || url.pathname.length > 1 || url.search !== "")
      throw new ConfigError(
        `${quote(given)} is not of the form ldap://HOST[:PORT], ldaps://HOST[:PORT] or ldapi://PATH`,
      );
    return `${url.protocol}//${url.host}`;
  });
}
