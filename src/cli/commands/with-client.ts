import { isIP } from "node:net";
import { checkServerIdentity, createSecureContext, type PeerCertificate } from "node:tls";
import { credentials } from "@grpc/grpc-js";
import { type ConnectOptions, connect, type DitcacheClient, DitcacheError, status } from "../../client/index.js";
import { type Address, formatAddress, parseAddress } from "../../config/address.js";
import { parseDuration } from "../../config/quantities.js";
import { readPem } from "../../runtime/files/pem-file.js";
import { readTokens } from "../../runtime/files/secret-file.js";
import { CommandError, EXIT } from "../exit-status.js";
import { type TlsFlags, tlsFlagAdvice, usesTls } from "./tls-flag-advice.js";

/** The flags that every client command has. */
export interface ConnectionFlags extends TlsFlags {
  address: string;
  tokenFile?: string;
  adminTokenFile?: string;
  wait: string;
  timeout: string;
}

/** Runs a command against a sidecar, and turns a failed call into an exit status. */
export async function withClient(
  flags: ConnectionFlags,
  role: "data" | "admin",
  command: (client: DitcacheClient) => Promise<void>,
): Promise<void> {
  const tokenFile = (role === "admin" && flags.adminTokenFile) || flags.tokenFile;
  const waitMs = checked("--wait", () => parseDuration(flags.wait));
  const address = checked("--address", () => parseAddress(flags.address));
  const client = connect(formatAddress(address), {
    token: tokenFile && checked("token file", () => readTokens(tokenFile)[0]),
    ...checked("TLS files", () => tlsOptionsOf(flags, address)),
    timeoutMs: checked("--timeout", () => parseDuration(flags.timeout)) || Infinity,
  });
  try {
    await client.ready({ timeoutMs: waitMs || Infinity }).catch((error: unknown) => {
      throw withTlsAdvice(error, flags);
    });
    await command(client);
  } catch (error) {
    throw error instanceof DitcacheError ? commandErrorOf(error) : error;
  } finally {
    client.close();
  }
}

export function commandErrorOf({ code, details, message }: DitcacheError, place = ""): CommandError {
  if (code === status.INVALID_ARGUMENT) return new CommandError(EXIT.badInput, place + details);
  const isRefused = code === status.UNAUTHENTICATED || code === status.PERMISSION_DENIED;
  return new CommandError(
    EXIT.failure,
    `${place}${message}${isRefused ? "; see --token-file and --admin-token-file" : ""}`,
  );
}

export function checked<Value>(name: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw new CommandError(EXIT.badInput, `${name}: ${(error as Error).message}`);
  }
}

function withTlsAdvice(error: unknown, flags: TlsFlags): unknown {
  if (!(error instanceof DitcacheError)) return error;
  const advice = tlsFlagAdvice(error.details, flags);
  // OpenSSL puts its reason between a thread's address and a place in its source code.
  const message = error.message.replace(/\(\w+:error:\w+:SSL routines:\w*:([^:]+):.*\);/s, "($1);");
  return advice === undefined ? error : new CommandError(EXIT.failure, `${message}; ${advice}`);
}

function checkKeyPair(cert: Buffer, key: Buffer): void {
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new Error(`--key-file must be the unencrypted PEM key of --cert-file (${(error as Error).message})`);
  }
}

function tlsOptionsOf(flags: TlsFlags, address: Address): ConnectOptions {
  if (!usesTls(flags)) return {};
  const { caFile, keyFile, certFile } = flags;
  if (!certFile !== !keyFile) throw new Error("give both --cert-file and --key-file, which may name the same file");
  const [ca, cert] = [caFile, certFile].map((path) => (path ? readPem(path, "CERTIFICATE") : null));
  const key = keyFile ? readPem(keyFile, "PRIVATE KEY") : null;
  if (cert && key) checkKeyPair(cert, key);
  if ("path" in address || isIP(address.host) === 0) return { credentials: credentials.createSsl(ca, key, cert) };
  // grpc-js would send the IP address as the server's name, which TLS forbids. It is still what gets verified.
  const verify = {
    checkServerIdentity: (_: string, peer: PeerCertificate): Error | undefined =>
      checkServerIdentity(address.host, peer),
  };
  return {
    credentials: credentials.createSsl(ca, key, cert, verify),
    channelOptions: { "grpc.ssl_target_name_override": "ditcache.invalid" },
  };
}
