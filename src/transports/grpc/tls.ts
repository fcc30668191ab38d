import type { SecureContextOptions } from "node:tls";
import { ServerCredentials } from "@grpc/grpc-js";
import type { TlsFiles } from "../../config/access.js";
import { ReloadingValue } from "../../config/reloading-value.js";
import { readContext } from "../tls-context.js";
import type { TransportDeps } from "../transport.js";

/** New connections get the files as they are now. grpc-js's own file watcher refuses all connections while a pair is half written. */
class RotatingCredentials extends ServerCredentials {
  constructor(context: ReloadingValue<SecureContextOptions>, needsClientCertificate: boolean) {
    super({ requestCert: needsClientCertificate, rejectUnauthorized: needsClientCertificate }, context.value);
    context.onChange = (options): void => this.updateSecureContextOptions(options);
  }

  override _equals(other: ServerCredentials): boolean {
    return this === other;
  }
}

export function serverCredentials(
  files: TlsFiles | undefined,
  deps: Pick<TransportDeps, "clock" | "log">,
): ServerCredentials {
  if (files === undefined) return ServerCredentials.createInsecure();
  const paths = [files.certFile, files.keyFile, files.clientCaFile].filter((path) => path !== undefined);
  const context = new ReloadingValue("tls", paths, () => readContext(files), deps);
  return new RotatingCredentials(context, files.clientCaFile !== undefined);
}
