import { mkdir, readdir, rmdir, stat, statfs, unlink } from "node:fs/promises";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { causeOf } from "../../../runtime/system-cause.js";
import { SEGMENT_NAME } from "./log/segments.js";

export const SEAL_FILE = "SEAL";

/** A level has two stores for a moment, while its entries move to one with other settings. */
const STORE_NAME = /^ditcache-(\d{1,9})$/;
/** A store of format 1 is a LevelDB, and so is the data directory's lock. */
const LEVELDB_FILE = /^(CURRENT|LOCK|LOG|LOG\.old|MANIFEST-\d+|\d+\.(log|ldb|sst|dbtmp))$/;
const LEVELDB_MARKER = /^(CURRENT|LOCK|MANIFEST-\d+)$/;

/** The rule is strict because a disk level's name is also the name of its directory. */
export function isLevelName(name: string): boolean {
  return /^[a-z0-9-]{1,63}$/.test(name);
}

/** The stores in a level's directory, newest first. An unreadable directory with a store's name is included. */
export async function storesIn(levelDirectory: string): Promise<string[]> {
  const stores: string[] = [];
  for (const found of await readdir(levelDirectory, { withFileTypes: true }).catch(() => [])) {
    if (!found.isDirectory() || !STORE_NAME.test(found.name)) continue;
    const path = join(levelDirectory, found.name);
    const names = await readdir(path).catch(() => undefined);
    if (names === undefined || names.some(isStoreMarker)) stores.push(path);
  }
  return stores.sort((a, b) => serialOf(b) - serialOf(a));
}

/** Skips any name that is already taken, so that the new store never treats someone else's files as its own. */
export async function makeStoreDirectory(levelDirectory: string): Promise<string> {
  await mkdir(levelDirectory, { recursive: true, mode: 0o700 });
  const [newest] = await storesIn(levelDirectory);
  for (let serial = newest === undefined ? 1 : serialOf(newest) + 1; ; serial++) {
    const path = join(levelDirectory, `ditcache-${serial}`);
    try {
      await mkdir(path, { mode: 0o700 });
      return path;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
    }
  }
}

/** Whether the data directory has a store with a seal. Also true if part of it cannot be read, and might hide one. */
export async function mayHaveSeal(dataDirectory: string): Promise<boolean> {
  const namesIn = (directory: string): Promise<string[]> =>
    readdir(directory).catch((error: unknown) => (isNotFound(error) ? [] : Promise.reject(error)));
  try {
    for (const level of await namesIn(dataDirectory)) {
      if (level === "lost+found") continue;
      for (const store of await namesIn(join(dataDirectory, level))) {
        if (STORE_NAME.test(store) && (await namesIn(join(dataDirectory, level, store))).includes(SEAL_FILE))
          return true;
      }
    }
    return false;
  } catch {
    return true;
  }
}

/** Removes a store's own files and no others. Returns whether its directory is gone, and never rejects. */
export async function removeStoreFiles(directory: string): Promise<boolean> {
  const names = (await readdir(directory).catch(() => [])).filter(isStoreFile);
  // The marker files are removed last, so that if the process is killed, the rest is still recognized as a store.
  names.sort((a, b) => Number(isStoreMarker(a)) - Number(isStoreMarker(b)));
  for (const name of names) await removeFile(join(directory, name));
  return rmdir(directory).then(() => true, isNotFound);
}

/** Removes a file, or an empty directory in its place. Returns whether it succeeded. */
export function removeFile(path: string): Promise<boolean> {
  return unlink(path)
    .catch(() => rmdir(path))
    .then(
      () => true,
      () => false,
    );
}

/** Whether a call failed because the file does not exist, rather than because it could not be accessed. */
export function isNotFound(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "");
}

/** LevelDB reports a full disk or quota only in words, and Node.js has only a number for a full quota. */
export function isDiskFull(error: unknown): boolean {
  const { errno } = error as NodeJS.ErrnoException;
  return errno === -constants.errno.EDQUOT || /no space left|quota exceeded/i.test(causeOf(error));
}

/** The space that the file system has for a level: what is free, and what the level already uses. */
export async function availableBytesFor(levelDirectory: string): Promise<number> {
  let bytes = await freeBytesFor(levelDirectory);
  for (const store of await storesIn(levelDirectory)) bytes += await fileBytesOf(store);
  return bytes;
}

export async function freeBytesFor(levelDirectory: string): Promise<number> {
  const space = await statfs(levelDirectory).catch(() => statfs(dirname(levelDirectory)));
  return space.bavail * space.bsize;
}

export async function fileBytesOf(store: string): Promise<number> {
  let bytes = 0;
  for (const name of await readdir(store).catch(() => [])) {
    bytes += (await stat(join(store, name)).catch(() => undefined))?.size ?? 0;
  }
  return bytes;
}

export function isStoreFile(name: string): boolean {
  return isStoreMarker(name) || LEVELDB_FILE.test(name);
}

/** A directory counts as a store only if it has one of these files: "ditcache-1/0.log" alone could be a pod's log. */
function isStoreMarker(name: string): boolean {
  return name === SEAL_FILE || SEGMENT_NAME.test(name) || LEVELDB_MARKER.test(name);
}

function serialOf(store: string): number {
  return Number(store.slice(store.lastIndexOf("-") + 1));
}
