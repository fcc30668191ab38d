import { isLoopback } from "../runtime/loopback.js";
import { type Address, formatAddress } from "./address.js";
import { ConfigError } from "./config-error.js";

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
