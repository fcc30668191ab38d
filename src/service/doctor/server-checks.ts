import { isEncrypted, socketPathOf } from "../../ldap/protocol/server-url.js";
import { asConnectFailure } from "../../sources/directory/client/advice.js";
import { expiryWarning } from "../../sources/directory/client/certificate-expiry.js";
import type { Server } from "../../sources/directory/client/dial.js";
import type { Bound } from "../../sources/directory/client/failover.js";
import type { Servers } from "../../sources/directory/client/servers.js";
import { type Finding, failed, ok, skipped, warning } from "./finding.js";

/** Checks DNS, the connection, TLS and the bind for each URL. While one server works, another's failure is a warning. */
export async function checkServers(servers: Servers): Promise<Finding[]> {
  const byUrl: Finding[][] = [];
  // One at a time, so that a password which one server has refused is not tried on the others.
  for (const url of servers.settings.urls) byUrl.push(await checkUrl(servers, url));
  const findings = byUrl.flat();
  if (!findings.some(({ check, outcome }) => check === "bind" && outcome === "ok")) return findings;
  return findings.map((finding) => (finding.outcome === "failed" ? { ...finding, outcome: "warning" } : finding));
}

/** Like the sidecar, it goes on to a name's next address only if it cannot use the one before. */
async function checkUrl(servers: Servers, url: string): Promise<Finding[]> {
  let addresses: string[];
  try {
    addresses = await servers.resolve(url);
  } catch (error) {
    return [failureOf(error, servers, url)];
  }
  let furthest: Finding[] = [];
  for (const address of addresses) {
    const findings = await checkServer(servers, { url, address });
    const isLast = findings.some(({ check }) => check === "bind");
    if (isLast || findings.length > furthest.length) furthest = findings;
    if (isLast) break;
  }
  return socketPathOf(url) === undefined ? [ok("dns", `${url} is at ${addresses.join(", ")}`), ...furthest] : furthest;
}

async function checkServer(servers: Servers, server: Server): Promise<Finding[]> {
  const { url, address } = server;
  const connected = ok("connection", `${url} answers at ${address}`);
  try {
    (await servers.open(server, false)).connection.close();
  } catch (error) {
    const failure = failureOf(error, servers, url);
    return failure.check === "connection" ? [failure] : [connected, failure];
  }
  const beforeBind = [connected, ...(isEncrypted(url, servers.settings) ? [ok("tls", `${url} is trusted`)] : [])];
  // Replicas may count failed binds together, and two URLs may even lead to one server.
  if (servers.hasRejectedPassword)
    return [...beforeBind, skipped("bind", `${url} is not sent the refused password, which could lock the account`)];
  try {
    const bound = await servers.open(server);
    bound.connection.close();
    return [connected, tlsFinding(bound), ok("bind", `${url} accepts ${bound.accountDn ?? "the sidecar"}`)];
  } catch (error) {
    const failure = failureOf(error, servers, url);
    return failure.check === "bind" ? [...beforeBind, failure] : [failure];
  }
}

function tlsFinding({ server: { url }, expiry }: Bound): Finding {
  if (expiry === undefined) return skipped("tls", `${url} does not use it`);
  const problem = expiryWarning(url, expiry);
  const day = new Date(expiry.endsAt).toISOString().slice(0, "yyyy-mm-dd".length);
  return problem ? warning("tls", problem) : ok("tls", `${url} is trusted until ${day}`);
}

function failureOf(error: unknown, { settings }: Servers, url: string): Finding {
  const { step, cause, advice } = asConnectFailure(error, url, isEncrypted(url, settings));
  return failed(step, { cause: `${url}: ${cause}`, advice });
}
