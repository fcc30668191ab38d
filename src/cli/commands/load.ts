import { createReadStream } from "node:fs";
import { type DitcacheClient, DitcacheError, PutOutcome } from "../../client/index.js";
import { parseEncoding } from "../../config/process-settings.js";
import { printable } from "../../config/quote.js";
import { type LdifRecord, readLdif } from "../../ldap/ldif/read-ldif.js";
import { standardSchema as schema } from "../../ldap/schema/schema.js";
import { CommandError, EXIT } from "../exit-status.js";
import { backendOf, withFileName } from "../ldif-file.js";
import { counted, print, warn } from "./output.js";
import { type ConnectionFlags, checked, commandErrorOf, withClient } from "./with-client.js";

export interface LoadFlags extends ConnectionFlags {
  backend?: string;
  encoding?: string;
  ifAbsent?: boolean;
}

const STANDARD_INPUT = "-";
const CLEAR_LINE = "\r\x1b[K";

const SKIPPED = new Map<PutOutcome, string>([
  [PutOutcome.PUT_OUTCOME_FILTERED, "filtered out"],
  [PutOutcome.PUT_OUTCOME_NO_ROOM, "without room"],
  [PutOutcome.PUT_OUTCOME_ALREADY_PRESENT, "already present"],
]);

export async function load(files: string[], flags: LoadFlags): Promise<void> {
  if (files.length === 0 && process.stdin.isTTY)
    throw new CommandError(EXIT.badInput, "name an LDIF file, or pipe one in");
  const { encoding } = flags;
  if (encoding !== undefined) checked("--encoding", () => parseEncoding(encoding));
  await withClient(flags, "data", async (client) => {
    const loader = new LdifLoader(client, flags);
    try {
      for (const file of files.length === 0 ? [STANDARD_INPUT] : files) await loader.read(file);
    } finally {
      // Print the summary after a failure too, because the entries stored before it stay in the cache.
      showProgress("");
      await print(`${loader.summary}\n`);
    }
  });
}

class LdifLoader {
  private readonly outcomes = new Map<PutOutcome, number>();

  constructor(
    private readonly client: DitcacheClient,
    private readonly flags: LoadFlags,
  ) {}

  get summary(): string {
    const skipped = [...SKIPPED].filter(([outcome]) => this.outcomes.has(outcome));
    const rest = skipped.map(([outcome, why]) => `, ${this.outcomes.get(outcome)?.toLocaleString("en")} ${why}`);
    return `stored ${counted(this.outcomes.get(PutOutcome.PUT_OUTCOME_STORED) ?? 0)}${rest.join("")}`;
  }

  async read(file: string): Promise<void> {
    const isPiped = file === STANDARD_INPUT;
    const name = isPiped ? "standard input" : file;
    const backendId = this.flags.backend ?? (isPiped ? "stdin" : backendOf(file));
    function onWarning(line: number, message: string): void {
      showProgress("");
      warn(printable(`${name}, line ${line}: ${message}`));
    }
    try {
      const input = isPiped ? process.stdin : createReadStream(file);
      for await (const records of readLdif(input, { schema, encoding: this.flags.encoding, onWarning })) {
        const puts = await Promise.allSettled(records.map((record) => this.put(record, backendId, name)));
        for (const put of puts) if (put.status === "rejected") throw put.reason;
        showProgress(this.summary);
      }
    } catch (error) {
      throw withFileName(error, name);
    }
  }

  private async put({ entry, line }: LdifRecord, backendId: string, name: string): Promise<void> {
    try {
      const { outcome } = await this.client[this.flags.ifAbsent ? "putEntryIfAbsent" : "putEntry"](entry, {
        ref: { backendId },
      });
      this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
    } catch (error) {
      throw error instanceof DitcacheError ? commandErrorOf(error, `${name}, line ${line}: `) : error;
    }
  }
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text);
}
