import { readFileSync } from "node:fs";
import type { Logger } from "pino";
import type { Clock } from "../runtime/clock.js";
import { ConfigError } from "./config-error.js";

const POLL_MS = 500;

/**
 * A value built from files, such as certificates, and rebuilt when they change. If the new files are unusable, the last
 * good value stays in force.
 */
export class ReloadingValue<Value> {
  value: Value;
  onChange: (value: Value) => void = () => {};
  private content: Buffer;

  /** Throws a `ConfigError` that names the configuration `key` if the first call to `make` throws. */
  constructor(
    private readonly key: string,
    private readonly paths: readonly string[],
    private readonly make: () => Value,
    private readonly deps: { readonly clock: Clock; readonly log: Logger },
  ) {
    this.content = this.read();
    try {
      this.value = make();
    } catch (error) {
      throw new ConfigError(`${key}: ${(error as Error).message}`);
    }
    this.pollLater();
  }

  private pollLater(): void {
    this.deps.clock.after(POLL_MS, () => {
      const content = this.read();
      if (!content.equals(this.content)) this.renew();
      this.content = content;
      this.pollLater();
    });
  }

  private renew(): void {
    const { key, deps } = this;
    try {
      this.value = this.make();
      this.onChange(this.value);
      deps.log.info({ key }, "the changed files are in force");
    } catch (error) {
      deps.log.warn(
        { key, cause: (error as Error).message },
        "the changed files are ignored, and the old ones stay in force",
      );
    }
  }

  private read(): Buffer {
    try {
      return Buffer.concat(this.paths.map((path) => readFileSync(path)));
    } catch {
      return Buffer.alloc(0);
    }
  }
}
