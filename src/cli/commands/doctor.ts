import { pino } from "pino";
import type { LevelSettings } from "../../cache/settings.js";
import { ConfigError } from "../../config/config-error.js";
import { printable } from "../../config/quote.js";
import { examine } from "../../service/doctor/doctor.js";
import { withEarlyHeartbeat } from "../../service/doctor/feed-check.js";
import { counted, type Finding, ok } from "../../service/doctor/finding.js";
import { createCore } from "../core.js";
import { CommandError, EXIT } from "../exit-status.js";
import { lacksDataDir, readCheckedOptions } from "./checked-options.js";
import { jsonLine, print } from "./output.js";

export interface DoctorFlags {
  config: string;
  user?: string;
  dataDir?: string;
  json?: boolean;
  allowInsecure?: boolean;
}

const LABELS = { ok: "ok", warning: "WARNING", failed: "FAILED", skipped: "-" } as const;
const [LABEL_WIDTH, CHECK_WIDTH] = [9, 12];

export async function doctor(flags: DoctorFlags): Promise<void> {
  const findings: Finding[] = [];
  for await (const finding of findingsFor(flags)) {
    findings.push(finding);
    if (!flags.json) await print(linesOf(finding));
  }
  const [failureCount, warningCount] = [countOf("failed", findings), countOf("warning", findings)];
  if (flags.json) await print(jsonLine({ ok: failureCount === 0, checks: findings }));
  if (failureCount > 0) throw new CommandError(EXIT.failure, `${counted(failureCount, "check", "checks")} failed`);
  const reservation = warningCount === 0 ? "" : `, with ${counted(warningCount, "warning", "warnings")}`;
  if (!flags.json) await print(`\nThe configuration works${reservation}.\n`);
}

async function* findingsFor(flags: DoctorFlags): AsyncGenerator<Finding, void> {
  const options = await readCheckedOptions(flags.config, flags);
  if (lacksDataDir(options)) throw new ConfigError("the file has a disk level, which needs data_dir or --data-dir");
  yield ok("file", `${flags.config} is valid`);

  const upstream = options.upstream && withEarlyHeartbeat(options.upstream);
  // The data directory may belong to a running sidecar, so it is left alone.
  const { levels } = options.cacheSettings;
  const { core, lifecycle } = await createCore(
    { ...options, upstream, dataDir: undefined, shared: undefined },
    pino({ enabled: false }),
  );
  const shared =
    options.shared && (await createCore({ ...options, dataDir: undefined, upstream: undefined }, core.log)).core.shared;
  // The sidecar's timers do not keep a process alive, because its listeners do that.
  const keepAlive = setInterval(() => {}, 60_000);
  try {
    core.guard.start();
    await lifecycle.start(levels.map(inMemory), new AbortController().signal);
    const usesDisk = levels.some(({ type, disabled }) => type === "disk" && !disabled);
    yield* examine({ core, shared, usesDisk, userName: flags.user });
  } finally {
    clearInterval(keepAlive);
    core.upstream?.stop();
    shared?.stop();
  }
}

function inMemory(level: LevelSettings): LevelSettings {
  return level.type === "disk" ? { ...level, type: "memory", persistent: false, maxSize: { bytes: Infinity } } : level;
}

function countOf(outcome: Finding["outcome"], findings: readonly Finding[]): number {
  return findings.filter((finding) => finding.outcome === outcome).length;
}

/** A cause may quote a server, which must not be able to send control codes or forge a line. */
function linesOf({ check, outcome, summary, advice }: Finding): string {
  const first = LABELS[outcome].padEnd(LABEL_WIDTH) + check.padEnd(CHECK_WIDTH) + summary;
  const lines =
    advice === undefined ? [first] : [first, `${" ".repeat(LABEL_WIDTH + CHECK_WIDTH)}what to do: ${advice}`];
  return `${lines.map(printable).join("\n")}\n`;
}
