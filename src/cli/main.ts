#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { ConfigError } from "../config/config-error.js";
import type { ServeFlags } from "../config/options.js";
import { printable } from "../config/quote.js";
import { StartError } from "../runtime/start-error.js";
import { VERSION } from "../runtime/version.js";

const BAD_INPUT = 2;
const FAILURE = 1;

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

const program = new Command("ditcache")
  .description("A gRPC sidecar that caches LDAP directory entries")
  .version(VERSION)
  .exitOverride();

program
  .command("serve")
  .description("run the sidecar")
  .option("--config <file>", "the YAML configuration file")
  .option("--listen <addr>", "HOST:PORT or unix:PATH for gRPC; repeatable (default: 127.0.0.1:50051)", collect)
  .option("--http-listen <addr>", "HOST:PORT for /metrics, /healthz and /readyz (default: 127.0.0.1:9464)")
  .option("--data-dir <dir>", "where disk levels keep their files")
  .option("--memory-limit <size>", "for the whole process (default: the cgroup's limit, else the machine's memory)")
  .option("--load <file.ldif>", "fill the cache from this file at the start; repeatable", collect)
  .option("--encoding <name>", "the code page of --load files that are not UTF-8 or UTF-16, such as windows-1252")
  .option("--log-level <level>", "trace, debug, info, warn, error, fatal or silent (default: info)")
  .addHelpText("after", "\nEach option can also be set by a variable, such as DITCACHE_HTTP_LISTEN, or in the file.")
  .action(async (flags: ServeFlags) => {
    const { serve } = await import("./serve.js");
    await serve(flags);
  });

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT;
  if (!(error instanceof ConfigError || error instanceof StartError)) throw error;
  process.stderr.write(`ditcache: ${printable(error.message)}\n`);
  return error instanceof ConfigError ? BAD_INPUT : FAILURE;
}

process.exit(await program.parseAsync().then(() => 0, report));
