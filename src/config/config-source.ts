import { statSync } from "node:fs";

/** A configuration file, and the version of it that was read. */
export interface ConfigSource {
  readonly path: string;
  /** Taken before the file was read, so that no change is missed during a long start. */
  readonly fingerprint: string;
}

/** Changes whenever the file is written or replaced. */
export function fingerprintOf(path: string): string {
  try {
    const found = statSync(path, { bigint: true });
    return found.isFile() ? `${found.ino} ${found.size} ${found.mtimeNs}` : "not a file";
  } catch {
    return "missing";
  }
}
