import { unescape as percentDecode } from "node:querystring";
import { ConfigError } from "./config-error.js";

/** Linux's limit. Node.js 20 silently cuts a longer path short. */
const MAX_SOCKET_PATH_BYTES = 107;

/** Not through `URL`, which takes the path for a host name. */
export function parseSocketUrl(given: string): string {
  const path = percentDecode(/^ldapi:\/\/([^/?#]*)\/?$/i.exec(given)?.[1] ?? "");
  if (!/^\/[^\0\ufffd]+$/.test(path)) {
    throw new ConfigError(
      "an ldapi:// URL needs the socket's absolute path with each / written as %2F, such as ldapi://%2Frun%2Fslapd%2Fldapi",
    );
  }
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new ConfigError(`a socket's path cannot be longer than ${MAX_SOCKET_PATH_BYTES} bytes`);
  return `ldapi://${encodeURIComponent(path)}`;
}
