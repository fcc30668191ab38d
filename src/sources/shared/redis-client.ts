import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type { Cluster, Redis, RedisOptions } from "ioredis";
import { readPem } from "../../runtime/files/pem-file.js";
import { readSecret } from "../../runtime/files/secret-file.js";
import type { SharedSettings } from "./settings.js";

export type RedisClient = Redis | Cluster;

/** A client that is not yet connected, and never reconnects: each new one reads the password and the CA again. */
export async function createClient(settings: SharedSettings): Promise<RedisClient> {
  // Imported lazily, so that a sidecar without a `shared` section does not load ioredis.
  const { Cluster, Redis } = await import("ioredis");
  const { addresses, passwordFile, sentinelMaster, sentinelPasswordFile, timeoutMs } = settings;
  const tls = tlsOptionsOf(settings);
  const common = {
    username: settings.username,
    password: passwordFile && readSecret(passwordFile),
    tls,
    protocol: 2,
    connectTimeout: timeoutMs,
    disconnectTimeout: 0,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
  } satisfies RedisOptions;

  if (settings.isCluster) {
    return new Cluster([...addresses], {
      redisOptions: common,
      lazyConnect: true,
      clusterRetryStrategy: () => null,
      slotsRefreshTimeout: timeoutMs,
      maxRedirections: 4,
      // Left as a name, so that a certificate can be checked against it.
      dnsLookup: (host, found) => found(null, host),
    });
  }
  const server: RedisOptions =
    sentinelMaster === undefined
      ? { ...addresses[0] }
      : {
          sentinels: [...addresses],
          name: sentinelMaster,
          sentinelPassword: sentinelPasswordFile && readSecret(sentinelPasswordFile),
          sentinelTLS: tls,
          enableTLSForSentinelMode: tls !== undefined,
          sentinelCommandTimeout: timeoutMs,
          sentinelRetryStrategy: () => null,
        };
  const once = { lazyConnect: true, enableOfflineQueue: false, retryStrategy: (): null => null };
  return new Redis({ ...server, ...common, ...once, db: settings.database, enableAutoPipelining: true });
}

function tlsOptionsOf({
  usesTls,
  caFile,
  addresses,
  isCluster,
  sentinelMaster,
}: SharedSettings): ConnectionOptions | undefined {
  if (!usesTls) return undefined;
  const host = addresses[0]?.host ?? "";
  const isOneNamedServer = !isCluster && sentinelMaster === undefined && isIP(host) === 0;
  return { ca: caFile && readPem(caFile, "CERTIFICATE"), servername: isOneNamedServer ? host : undefined };
}
