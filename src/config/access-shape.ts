import type { z } from "zod";
import { isLoopback } from "../runtime/loopback.js";
import { type Address, formatAddress } from "./address.js";
import { ConfigError } from "./config-error.js";
import { readableFile, section } from "./value-shapes.js";

export interface TlsFiles {
  readonly certFile: string;
  readonly keyFile: string;
  /** If set, every client needs a certificate from one of these authorities. */
  readonly clientCaFile: string | undefined;
}

export interface TokenFiles {
  readonly readTokenFile: string | undefined;
  readonly tokenFile: string | undefined;
  readonly adminTokenFile: string | undefined;
}

export interface AccessSettings {
  readonly tls: TlsFiles | undefined;
  readonly auth: TokenFiles | undefined;
}

// An empty section or key is an error. Ignoring it would leave a sidecar open that its owner thinks closed.

export function tlsShape(directory: string): z.ZodType<TlsFiles> {
  const file = readableFile(directory);
  return section({ cert_file: file, key_file: file, client_ca_file: file.optional() }).transform((keys) => ({
    certFile: keys.cert_file,
    keyFile: keys.key_file,
    clientCaFile: keys.client_ca_file,
  }));
}

export function authShape(directory: string): z.ZodType<TokenFiles> {
  const file = readableFile(directory).optional();
  return section({ read_token_file: file, token_file: file, admin_token_file: file })
    .refine((keys) => Object.keys(keys).length > 0, "needs token_file, read_token_file or admin_token_file")
    .transform((keys) => ({
      readTokenFile: keys.read_token_file,
      tokenFile: keys.token_file,
      adminTokenFile: keys.admin_token_file,
    }));
}

/**
 * Whether only this machine can reach the address. Host names but "localhost" could resolve to anything, so they do not
 * count.
 */
export function isLocal(address: Address): boolean {
  return "path" in address || isLoopback(address.host);
}

export function checkExposure(listen: readonly Address[], { tls, auth }: AccessSettings): void {
  const exposed = listen.find((address) => !isLocal(address));
  // An admin token alone leaves the entries open. A read token alone closes every change to everyone.
  const guardsData = (auth?.tokenFile ?? auth?.readTokenFile) !== undefined;
  if (exposed === undefined || guardsData || tls?.clientCaFile !== undefined) return;
  throw new ConfigError(
    `${formatAddress(exposed)} is beyond loopback, where anyone could read and forge entries; ` +
      "set auth.token_file, auth.read_token_file or tls.client_ca_file, or pass --allow-insecure",
  );
}
