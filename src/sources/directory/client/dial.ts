import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls } from "node:tls";
import { START_TLS } from "../../../ldap/protocol/requests.js";
import { EXTENDED_DONE } from "../../../ldap/protocol/responses.js";
import { describeResult, SUCCESS } from "../../../ldap/protocol/results.js";
import type { SliceScheduler } from "../../../runtime/async/slice-scheduler.js";
import { readPem } from "../../../runtime/files/pem-file.js";
import { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { ldapCauseOf } from "./failures.js";

/** One machine behind a URL. */
export interface Server {
  readonly url: string;
  readonly address: string;
}

export interface TlsSettings {
  startTls: boolean;
  caFile: string | undefined;
}

const KEEP_ALIVE_MS = 30_000;

export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[(.*)\]$/, "$1");
}

/** Connects, with TLS if the URL or the settings ask for it, or not at all. `opened` is told of the socket at once. */
export async function dial(
  { url, address }: Server,
  { startTls, caFile }: TlsSettings,
  scheduler: SliceScheduler,
  deadline: Deadline,
  opened: (socket: Socket) => void,
): Promise<Connection> {
  const { protocol, port } = new URL(url);
  const isLdaps = protocol === "ldaps:";
  const isSecure = isLdaps || startTls;
  const ca = isSecure && caFile !== undefined ? readPem(caFile, "CERTIFICATE") : undefined;

  const socket = connect({ host: address, port: Number(port || (isLdaps ? 636 : 389)), noDelay: true });
  socket.setKeepAlive(true, KEEP_ALIVE_MS).on("error", () => {});
  opened(socket);
  await deadline.race(once(socket, "connect"));
  if (!isSecure) return new Connection(socket, scheduler);

  if (!isLdaps) {
    const plain = new Connection(socket, scheduler);
    const result = await deadline.race(plain.ask(START_TLS, EXTENDED_DONE));
    if (result.code !== SUCCESS) throw new Error(`StartTLS was answered with ${describeResult(result)}`);
    plain.detach();
  }
  const host = hostOf(url);
  const secure = connectTls({
    socket,
    ca,
    servername: isIP(host) === 0 ? host : undefined,
    rejectUnauthorized: true,
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
  }).on("error", () => {});
  const handshake = once(secure, "secureConnect").catch((error: Error & { library?: string; reason?: string }) => {
    throw new Error(`TLS failed: ${(error.library && error.reason) || ldapCauseOf(error)}`);
  });
  await deadline.race(handshake);
  return new Connection(secure, scheduler);
}
