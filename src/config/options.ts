import { checkExposure } from "./access.js";
import { parseTcpAddress } from "./address.js";
import { parseFlag } from "./choice.js";
import { ConfigError } from "./config-error.js";
import type { ConfigFile } from "./config-file.js";
import { type ConfigSource, fingerprintOf } from "./config-source.js";
import { emptyConfigFile } from "./empty-config-file.js";
import { parseListenerUrl } from "./listener-url.js";
import {
  availableMemoryBytes,
  type ProcessSettings,
  parseAddresses,
  parseEncoding,
  parseLogLevel,
  parseMemoryLimit,
  parsePath,
  parseSocketMode,
} from "./process-settings.js";

/** The flags of `ditcache serve`, as typed. */
export interface ServeFlags {
  config?: string;
  listen?: string[];
  httpListen?: string;
  ldapListen?: string[];
  dataDir?: string;
  memoryLimit?: string;
  load?: string[];
  encoding?: string;
  logLevel?: string;
  socketMode?: string;
  allowInsecure?: boolean;
}

export interface Options extends ProcessSettings, Omit<ConfigFile, keyof ProcessSettings> {
  configSource: ConfigSource | undefined;
}

/** The order of precedence is: flag, DITCACHE_* variable, file, default. Throws a `ConfigError`. */
export async function readOptions(flags: ServeFlags, env: NodeJS.ProcessEnv): Promise<Options> {
  function one<T>(name: string, flag: string | undefined, parse: (text: string) => T): T | undefined {
    if (flag !== undefined) return withSourceInErrors(`--${name}`, () => parse(flag));
    const variable = `DITCACHE_${name.toUpperCase().replaceAll("-", "_")}`;
    const text = env[variable]?.trim();
    return text ? withSourceInErrors(variable, () => parse(text)) : undefined;
  }

  function many<T>(name: string, flag: string[] | undefined, parse: (texts: string[]) => T): T | undefined {
    if (flag !== undefined && flag.length > 0) return withSourceInErrors(`--${name}`, () => parse(flag));
    return one(name, undefined, (text) => parse(splitList(text)));
  }

  const path = one("config", flags.config, parsePath);
  const configSource = path === undefined ? undefined : { path, fingerprint: fingerprintOf(path) };
  const file = path === undefined ? emptyConfigFile() : (await import("./config-file.js")).readConfigFile(path);
  const options: Options = {
    ...file,
    configSource,
    listen: many("listen", flags.listen, parseAddresses) ?? file.listen ?? [{ host: "127.0.0.1", port: 50051 }],
    httpListen: one("http-listen", flags.httpListen, parseTcpAddress) ??
      file.httpListen ?? { host: "127.0.0.1", port: 9464 },
    ldap: {
      ...file.ldap,
      listen: many("ldap-listen", flags.ldapListen, (urls) => urls.map(parseListenerUrl)) ?? file.ldap.listen,
    },
    dataDir: one("data-dir", flags.dataDir, parsePath) ?? file.dataDir,
    memoryLimitBytes:
      one("memory-limit", flags.memoryLimit, parseMemoryLimit) ?? file.memoryLimitBytes ?? availableMemoryBytes(),
    load: many("load", flags.load, (texts) => texts.map((text) => parsePath(text))) ?? file.load ?? [],
    encoding: one("encoding", flags.encoding, parseEncoding) ?? file.encoding,
    logLevel: one("log-level", flags.logLevel, parseLogLevel) ?? file.logLevel ?? "info",
    socketMode: one("socket-mode", flags.socketMode, parseSocketMode) ?? file.socketMode,
    allowInsecure: one("allow-insecure", flags.allowInsecure?.toString(), parseFlag) ?? file.allowInsecure ?? false,
  };
  if (!options.allowInsecure) checkExposure(options.listen, options);
  if (options.tls === undefined && options.ldap.listen.some(({ isSecure }) => isSecure))
    throw new ConfigError("an ldaps:// listener needs tls.cert_file and tls.key_file");
  return options;
}

function splitList(text: string): string[] {
  return text
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

function withSourceInErrors<T>(source: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`${source}: ${error.message}`) : error;
  }
}
