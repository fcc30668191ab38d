import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { connect } from "node:net";
import { StartError } from "./start-error.js";

const CAUSES: Record<string, string> = {
  EADDRINUSE: "the address is in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EACCES: "permission is denied, or the directory does not exist",
  ENOENT: "the directory does not exist",
  EROFS: "the file system is read-only",
  ENOTFOUND: "the host name is not known",
};

export class ListenError extends StartError {
  /** grpc-js keeps only the text of the system's error, so the code is looked for in there. */
  constructor(address: string, { message }: Error) {
    const cause = Object.entries(CAUSES).find(([code]) => message.includes(code))?.[1];
    super(`cannot listen on ${address}: ${cause ?? message}`);
  }
}

/** Removes a Unix socket file that nothing listens on. Throws if the path holds something other than a socket. */
export async function removeDeadSocket(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined);
  if (found === undefined) return;
  if (!found.isSocket()) throw new ListenError(`unix:${path}`, new Error("something that is not a socket is there"));
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") await unlink(path).catch(() => {});
  } finally {
    probe.destroy();
  }
}
