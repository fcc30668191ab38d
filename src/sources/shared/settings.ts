export interface RedisAddress {
  readonly host: string;
  readonly port: number;
}

export function formatAddress({ host, port }: RedisAddress): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The checked `shared` section. */
export interface SharedSettings {
  /** The server, some nodes of the cluster, or the sentinels. */
  readonly addresses: readonly RedisAddress[];
  readonly isCluster: boolean;
  readonly sentinelMaster: string | undefined;
  readonly usesTls: boolean;
  readonly caFile: string | undefined;
  readonly certFile: string | undefined;
  readonly keyFile: string | undefined;
  readonly database: number;
  readonly username: string | undefined;
  readonly passwordFile: string | undefined;
  readonly sentinelUsername: string | undefined;
  readonly sentinelPasswordFile: string | undefined;
  readonly namespace: string;
  readonly usesPubSub: boolean;
  readonly ttlMs: number;
  readonly staleIfErrorMs: number;
  readonly timeoutMs: number;
  readonly maxChanges: number;
  readonly maxMarks: number;
}
