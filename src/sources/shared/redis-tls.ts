import { isIP } from "node:net";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { readPem } from "../../runtime/files/pem-file.js";
import { tlsAdvice } from "../../runtime/tls-advice.js";
import { RedisFailure } from "./redis-failure.js";
import type { SharedSettings } from "./settings.js";

/** Reads the TLS files as they are now. `host` is undefined for a cluster, whose nodes have different names. */
export function tlsOptionsOf(settings: SharedSettings, host: string | undefined): ConnectionOptions | undefined {
  if (!settings.usesTls) return undefined;
  const files = {
    ca: read("ca_file", settings.caFile, "CERTIFICATE"),
    cert: read("cert_file", settings.certFile, "CERTIFICATE"),
    key: read("key_file", settings.keyFile, "PRIVATE KEY"),
  };
  if (files.cert !== undefined) checkPair(files);
  return { ...files, servername: host !== undefined && isIP(host) === 0 ? host : undefined };
}

function read(key: string, path: string | undefined, kind: "CERTIFICATE" | "PRIVATE KEY"): Buffer | undefined {
  try {
    return path === undefined ? undefined : readPem(path, kind);
  } catch (error) {
    throw new RedisFailure((error as Error).message, `make shared.${key} a readable PEM ${kind.toLowerCase()}`);
  }
}

/** A bad pair would otherwise fail inside ioredis, which does not pass the error on for a cluster. */
function checkPair({ cert, key }: Pick<ConnectionOptions, "cert" | "key">): void {
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new RedisFailure(
      `the client certificate cannot be used (${(error as Error).message})`,
      tlsAdvice(error, "shared") ?? "set shared.key_file to the unencrypted PEM key of shared.cert_file",
    );
  }
}
