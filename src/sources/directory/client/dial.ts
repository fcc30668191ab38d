import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { type ConnectionOptions, checkServerIdentity, connect as connectTls, type TLSSocket } from "node:tls";
import { START_TLS } from "../../../ldap/protocol/requests.js";
import { readExtendedResult } from "../../../ldap/protocol/responses.js";
import { describeResult, SUCCESS } from "../../../ldap/protocol/results.js";
import { hostOf, isEncrypted, portOf, socketPathOf } from "../../../ldap/protocol/server-url.js";
import type { SliceScheduler } from "../../../runtime/async/slice-scheduler.js";
import { type ClientCertificate, readClientCertificate } from "../../../runtime/files/client-certificate.js";
import { readPem } from "../../../runtime/files/pem-file.js";
import { tlsAdvice } from "../../../runtime/tls-advice.js";
import { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { ConnectFailure, ldapCauseOf } from "./failures.js";

/** One machine behind a URL. */
export interface Server {
  readonly url: string;
  /** An IP address, or the path of a Unix socket. */
  readonly address: string;
}

export interface TlsSettings {
  startTls: boolean;
  caFile: string | undefined;
  certFile: string | undefined;
  keyFile: string | undefined;
  /** The subject that `certFile` had at the start. */
  certSubject: string | undefined;
}

type DialSettings = TlsSettings & { readonly bindDn: string | undefined };

const KEEP_ALIVE_MS = 30_000;

/** Connects, with TLS if the URL or the settings ask for it, or not at all. `opened` is told of the socket at once. */
export async function dial(
  { url, address }: Server,
  settings: DialSettings,
  scheduler: SliceScheduler,
  deadline: Deadline,
  opened: (socket: Socket) => void,
): Promise<{ socket: Socket; connection: Connection; secure?: TLSSocket }> {
  const files = isEncrypted(url, settings) ? readTlsFiles(settings) : undefined;
  const isLocal = socketPathOf(url) !== undefined;
  const socket = connect(isLocal ? { path: address } : { host: address, port: portOf(url), noDelay: true });
  socket.setKeepAlive(true, KEEP_ALIVE_MS).on("error", () => {});
  opened(socket);
  await deadline.race(once(socket, "connect"));
  if (files === undefined) return { socket, connection: new Connection(socket, scheduler) };

  if (!url.startsWith("ldaps:")) await startTls(new Connection(socket, scheduler), deadline);
  const host = hostOf(url);
  const secure = connectTls({
    socket,
    ...files,
    servername: isIP(host) === 0 ? host : undefined,
    rejectUnauthorized: true,
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
  }).on("error", () => {});
  const handshake = once(secure, "secureConnect").catch((error: unknown) => {
    const advice = tlsAdvice(error, "upstream") ?? "check that the port speaks TLS, and see the server's log";
    throw new ConnectFailure("tls", `TLS failed: ${ldapCauseOf(error)}`, advice);
  });
  await deadline.race(handshake);
  return { socket, connection: new Connection(secure, scheduler), secure };
}

async function startTls(plain: Connection, deadline: Deadline): Promise<void> {
  const result = await deadline.race(plain.ask(START_TLS, readExtendedResult));
  if (result.code !== SUCCESS) {
    const advice = "give the server a certificate so that it offers StartTLS, or use its ldaps:// port";
    throw new ConnectFailure("tls", `StartTLS was answered with ${describeResult(result)}`, advice);
  }
  plain.detach();
}

function readTlsFiles({ caFile, certFile, keyFile, certSubject, bindDn }: DialSettings): ConnectionOptions {
  let ca: Buffer | undefined;
  let client: ClientCertificate | undefined;
  try {
    if (caFile !== undefined) ca = readPem(caFile, "CERTIFICATE");
  } catch (error) {
    throw new ConnectFailure("tls", ldapCauseOf(error), "make upstream.ca_file a readable PEM file of certificates");
  }
  try {
    if (certFile !== undefined && keyFile !== undefined) client = readClientCertificate(certFile, keyFile);
  } catch (error) {
    const advice = "make upstream.cert_file and upstream.key_file readable PEM files of a certificate and its key";
    throw new ConnectFailure("bind", ldapCauseOf(error), advice);
  }
  // What is cached, on disk and in Redis too, is filed under the subject that the sidecar started with.
  if (bindDn === undefined && certSubject !== undefined && client?.subject !== certSubject) {
    const advice = "restart the sidecar to use the new account, or put back a certificate for the old one";
    throw new ConnectFailure("bind", "upstream.cert_file now names another subject", advice);
  }
  return { ca, cert: client?.cert, key: client?.key };
}
