import { readdir, rmdir, stat, statfs, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";

export const SEAL_FILE = "SEAL";

/** A level has two stores for a moment, while its entries move to one with other settings. */
const STORE_NAME = /^ditcache-(\d{1,9})$/;
const OUR_FILE = /^(SEAL|CURRENT|LOCK|LOG|LOG\.old|MANIFEST-\d+|\d+\.(log|ldb|sst|dbtmp))$/;

/** The stores in a level's directory, newest first. */
export async function storesIn(levelDirectory: string): Promise<string[]> {
  const found = await readdir(levelDirectory, { withFileTypes: true }).catch(() => []);
  return found
    .filter((each) => each.isDirectory() && STORE_NAME.test(each.name))
    .map(({ name }) => join(levelDirectory, name))
    .sort((a, b) => serialOf(b) - serialOf(a));
}

export async function newStorePath(levelDirectory: string): Promise<string> {
  const [newest] = await storesIn(levelDirectory);
  return join(levelDirectory, `ditcache-${newest === undefined ? 1 : serialOf(newest) + 1}`);
}

/** Whether the data directory has a store with a seal, or a place where one could be out of sight. */
export async function mayHaveSeal(dataDirectory: string): Promise<boolean> {
  const namesIn = (directory: string): Promise<string[]> =>
    readdir(directory).catch((error: unknown) => (isAbsence(error) ? [] : Promise.reject(error)));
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

/** Removes the files that a store is made of, and no others. Says whether it is gone, and never rejects. */
export async function removeStoreFiles(directory: string): Promise<boolean> {
  for (const name of await readdir(directory).catch(() => [])) {
    if (OUR_FILE.test(name)) await removeFile(join(directory, name));
  }
  return rmdir(directory).then(() => true, isAbsence);
}

/** Removes a file, or an empty directory in its place. Says whether it did. */
export function removeFile(path: string): Promise<boolean> {
  return unlink(path)
    .catch(() => rmdir(path))
    .then(
      () => true,
      () => false,
    );
}

/** Whether a call failed because there is no such file, and not because it was kept from looking. */
export function isAbsence(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "");
}

/** The space that the file system has for a level: what is free, and what the level already uses. */
export async function roomFor(levelDirectory: string): Promise<number> {
  const space = await statfs(levelDirectory).catch(() => statfs(dirname(levelDirectory)));
  let bytes = space.bavail * space.bsize;
  for (const store of await storesIn(levelDirectory)) bytes += await fileBytesOf(store);
  return bytes;
}

export async function fileBytesOf(store: string): Promise<number> {
  let bytes = 0;
  for (const name of await readdir(store).catch(() => [])) {
    bytes += (await stat(join(store, name)).catch(() => undefined))?.size ?? 0;
  }
  return bytes;
}

function serialOf(store: string): number {
  return Number(store.slice(store.lastIndexOf("-") + 1));
}
