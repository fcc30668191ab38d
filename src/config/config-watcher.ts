import { statSync } from "node:fs";
import type { Logger } from "pino";
import type { Clock } from "../runtime/clock.js";
import { readConfigFile } from "./config-file.js";
import { type ConfigSource, fingerprintOf } from "./config-source.js";
import type { LiveConfig } from "./live-config.js";

const POLL_MS = 250;

/**
 * Applies the file's `cache` section when the file changes. It polls, because a watch follows the old
 * file when an editor or a Kubernetes ConfigMap swaps in a new one.
 */
export class ConfigWatcher {
  private readonly path: string;
  private handled: string;
  private lastSeen: string;
  private cancelPoll: (() => void) | undefined;

  constructor(
    { path, fingerprint }: ConfigSource,
    private readonly config: Pick<LiveConfig, "apply">,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.path = path;
    this.handled = this.lastSeen = fingerprint;
  }

  start(): void {
    const fingerprint = fingerprintOf(this.path);
    // Reload only when two polls in a row agree, so that a half-written file is not applied.
    if (fingerprint !== this.handled && fingerprint === this.lastSeen) void this.reload();
    this.lastSeen = fingerprint;
    this.cancelPoll = this.clock.after(POLL_MS, () => this.start());
  }

  stop(): void {
    this.cancelPoll?.();
  }

  async reload(): Promise<void> {
    const file = this.path;
    this.handled = fingerprintOf(file);
    try {
      // An empty file is valid at the start, but now it is far more likely a write that failed.
      const found = statSync(file, { throwIfNoEntry: false });
      if (found && (found.size === 0 || !found.isFile())) throw new Error("it is empty, or not a regular file");
      await this.config.apply(readConfigFile(file).cacheConfig);
      this.log.info({ file }, "the file's cache section is in force; its other keys wait for a restart");
    } catch (error) {
      this.log.error({ file, cause: (error as Error).message }, "the configuration file is ignored");
    }
  }
}
