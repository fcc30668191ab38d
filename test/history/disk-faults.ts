import { execFileSync, spawnSync } from "node:child_process";
import { closeSync, mkdirSync, openSync, readFileSync, rmSync, statSync, truncateSync, writeSync } from "node:fs";
import { onTestFinished } from "vitest";
import { tempDir } from "../support/sidecar.js";

/** Each does its harm in place, so that a process that has the file open sees it. `draw(n)` is below n. */
export const DAMAGES = {
  truncated: (file: string, draw) => truncateSync(file, draw(statSync(file).size || 1)),
  "bit-flipped"(file: string, draw) {
    const bytes = readFileSync(file);
    if (bytes.length === 0) return;
    const [at, open] = [draw(bytes.length), openSync(file, "r+")];
    writeSync(open, Buffer.of(bytes[at] ^ (1 << draw(8))), 0, 1, at);
    closeSync(open);
  },
  missing: (file: string) => rmSync(file),
  "replaced by a directory"(file: string) {
    rmSync(file);
    mkdirSync(file);
  },
};

const succeeds = ([command, ...words]: string[]) => spawnSync(command, words).status === 0;

/** Words to put before a command, so that file modes bind it even if it is root's. */
export const BOUND_BY_MODES =
  process.getuid?.() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"] : [];
export const canBindByModes = succeeds([...BOUND_BY_MODES, "true"]);

export const chmodAll = (mode: string, directory: string) => execFileSync("chmod", ["-R", mode, directory]);

/** A directory that can be removed after the test, whatever that does to its modes. */
export function modalDir() {
  const directory = tempDir();
  onTestFinished(() => void spawnSync("chmod", ["-R", "u+rwX", directory]));
  return directory;
}

/** A file system of its own, or undefined if this user may not mount one. */
export function smallDisk(size: string) {
  const directory = tempDir();
  if (!succeeds(["mount", "-t", "tmpfs", "-o", `size=${size}`, "tmpfs", directory])) return undefined;
  onTestFinished(() => void execFileSync("umount", [directory]));
  return directory;
}
