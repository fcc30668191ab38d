import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import type { TlsFiles } from "../config/access.js";
import { readPem } from "../runtime/files/pem-file.js";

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
