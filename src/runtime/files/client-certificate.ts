import { createPrivateKey, X509Certificate } from "node:crypto";
import { readPem } from "./pem-file.js";

export interface ClientCertificate {
  readonly cert: Buffer;
  readonly key: Buffer;
  /** Whom it names. A renewal keeps this. */
  readonly subject: string;
}

/** Throws unless the files hold a certificate and its key. */
export function readClientCertificate(certFile: string, keyFile: string): ClientCertificate {
  const cert = readPem(certFile, "CERTIFICATE");
  const key = readPem(keyFile, "PRIVATE KEY");
  if (key.includes("ENCRYPTED")) throw new Error(`${keyFile} has a passphrase, which is not supported`);
  const certificate = parse(certFile, () => new X509Certificate(cert));
  if (!certificate.checkPrivateKey(parse(keyFile, () => createPrivateKey(key))))
    throw new Error(`${keyFile} is not the key of the first certificate in ${certFile}`);
  // RFC 5280 lets a certificate leave its subject empty, and name its holder only in this extension.
  return { cert, key, subject: certificate.subject || (certificate.subjectAltName ?? "") };
}

function parse<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch {
    throw new Error(`${file} is damaged`);
  }
}
