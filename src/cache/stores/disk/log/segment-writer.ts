import { constants, type FileHandle, open } from "node:fs/promises";
import { removeFile } from "../store-files.js";
import { segmentPath } from "./segments.js";

const OPEN_FLAGS = constants.O_WRONLY | constants.O_CREAT | constants.O_NONBLOCK;

/** Writes, syncs and removes a log's files. Each call must have ended before the next is made. */
export class SegmentWriter {
  private file: FileHandle | undefined;
  private firstUnsynced: number;
  private syncing: Promise<void> | undefined;
  private isClosed = false;

  /** `first` and `last` are the numbers of the segments at the two ends of the log. */
  constructor(
    private readonly directory: string,
    public first: number,
    public last: number,
    private readonly isPersistent: boolean,
  ) {
    this.firstUnsynced = first;
  }

  async openLast(): Promise<FileHandle> {
    this.file ??= await open(segmentPath(this.directory, this.last), OPEN_FLAGS, 0o600);
    return this.file;
  }

  async write(segment: number, offset: number, bytes: Uint8Array): Promise<void> {
    if (segment !== this.last) {
      await this.closeFile();
      this.last = segment;
      // In the background, so that a stop has little left to sync.
      if (this.isPersistent) void this.syncFullSegments();
    }
    const file = await this.openLast();
    for (let done = 0; done < bytes.length; )
      done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
  }

  /** A file that cannot be removed stays until the next start. */
  async removeFirst(): Promise<void> {
    await removeFile(segmentPath(this.directory, this.first++));
  }

  async sync(): Promise<void> {
    await this.syncing;
    await this.syncFullSegments();
    await tryToSync(segmentPath(this.directory, this.last));
    await tryToSync(this.directory);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.closeFile();
  }

  private async closeFile(): Promise<void> {
    const { file } = this;
    this.file = undefined;
    await file?.close();
  }

  private syncFullSegments(): Promise<void> {
    this.syncing ??= this.syncEachFullSegment().finally(() => {
      this.syncing = undefined;
    });
    return this.syncing;
  }

  private async syncEachFullSegment(): Promise<void> {
    while (!this.isClosed) {
      const segment = Math.max(this.firstUnsynced, this.first);
      if (segment >= this.last) return;
      await tryToSync(segmentPath(this.directory, segment));
      this.firstUnsynced = segment + 1;
    }
  }
}

/** A failure can cost only the entries, since the next start finds any bytes that did not reach the disk. */
async function tryToSync(path: string): Promise<void> {
  try {
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    await file.sync().finally(() => file.close());
  } catch {}
}
