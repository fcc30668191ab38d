import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { ServerCredentials } from "@grpc/grpc-js";
import type { TlsFiles } from "../../config/access-shape.js";
import { ReloadingValue } from "../../config/reloading-value.js";
import { readPem } from "../../runtime/files/pem-file.js";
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

/** Throws if the files cannot secure a connection. */
export function readContext({ certFile, keyFile, clientCaFile }: TlsFiles): SecureContextOptions {
  const options = {
    cert: readCertificates(certFile),
    key: readPem(keyFile, "PRIVATE KEY"),
    ca: clientCaFile && readCertificates(clientCaFile),
  };
  try {
    createSecureContext(options);
    return options;
  } catch (error) {
    throw new Error(`${keyFile} is not the unencrypted PEM key of ${certFile} (${(error as Error).message})`);
  }
}

/** Given no certificate as its authorities, Node.js would trust the public ones. */
function readCertificates(path: string): Buffer {
  const pem = readPem(path, "CERTIFICATE");
  try {
    if (new X509Certificate(pem).raw.length > 0) return pem;
  } catch {
    // Reported below.
  }
  throw new Error(`${path} holds no PEM certificate`);
}
