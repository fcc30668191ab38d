import type { z } from "zod";
import type { TlsFiles, TokenFiles } from "./access.js";
import { readableFile, section } from "./value-shapes.js";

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
