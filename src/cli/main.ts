#!/usr/bin/env node
import { Command, CommanderError, Option } from "commander";
import { ConfigError } from "../config/config-error.js";
import type { ServeFlags } from "../config/options.js";
import { printable } from "../config/quote.js";
import { StartError } from "../runtime/start-error.js";
import { VERSION } from "../runtime/version.js";
import { addClientCommands, collect } from "./client-commands.js";
import { CommandError, EXIT } from "./exit-status.js";

const program = new Command("ditcache")
  .description("A gRPC sidecar that caches LDAP directory entries")
  .version(VERSION)
  .addHelpText(
    "after",
    "\nExit status: 0 done, 1 failed, 2 bad usage or input, 3 no such entry or user, 4 not a member.",
  )
  .exitOverride();

program
  .command("serve")
  .description("run the sidecar")
  .option("--config <file>", "the YAML configuration file")
  .option("--listen <addr>", "HOST:PORT or unix:PATH for gRPC; repeatable (default: 127.0.0.1:50051)", collect)
  .option(
    "--http-listen <addr>",
    "HOST:PORT for the status page, /metrics, /healthz and /readyz (default: 127.0.0.1:9464)",
  )
  .option("--ldap-listen <url>", "an ldap://, ldaps:// or ldapi:// URL for the LDAP listener; repeatable", collect)
  .option("--data-dir <dir>", "where disk levels keep their files")
  .option("--memory-limit <size>", "for the whole process (default: the cgroup's limit, else the machine's memory)")
  .option("--load <file.ldif>", "fill the cache from this file at the start; repeatable", collect)
  .option("--encoding <name>", "the code page of --load files that are not UTF-8 or UTF-16, such as windows-1252")
  .option("--socket-mode <mode>", "of Unix sockets, such as 0660 (default: as the umask gives)")
  .option(
    "--allow-insecure",
    "serve gRPC beyond loopback with neither a token nor client certificates, and take LDAP passwords there without TLS",
  )
  .option("--log-level <level>", "trace, debug, info, warn, error, fatal or silent (default: info)")
  .addHelpText("after", "\nEach option can also be set by a variable, such as DITCACHE_HTTP_LISTEN, or in the file.")
  .action(async (flags: ServeFlags) => {
    // Install the handlers before the slow import: process 1 of a container ignores a signal that has no handler.
    const stopping = new AbortController();
    for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => stopping.abort());
    // Only the console exporters write there, and losing their reader is no reason to stop serving.
    process.stdout.removeAllListeners("error").on("error", () => {});
    const { serve } = await import("./serve.js");
    if (!stopping.signal.aborted) await serve(flags, stopping.signal);
  });

program
  .command("doctor")
  .description("check a configuration against the directory and Redis, and say what to change; needs no sidecar")
  .addOption(new Option("--config <file>", "the YAML configuration file").env("DITCACHE_CONFIG").makeOptionMandatory())
  .option("--user <name>", "also look up this user and their groups")
  .option("--json", "print JSON")
  .option("--data-dir <dir>", "as for serve; the doctor does not open it")
  .option("--allow-insecure", "as for serve")
  .action(async (flags) => (await import("./commands/doctor.js")).doctor(flags));

addClientCommands(program);

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.badInput;
  if (!(error instanceof ConfigError || error instanceof StartError || error instanceof CommandError)) throw error;
  process.stderr.write(`ditcache: ${printable(error.message)}\n`);
  if (error instanceof CommandError) return error.status;
  return error instanceof ConfigError ? EXIT.badInput : EXIT.failure;
}

// EPIPE means that a reader such as `head` has closed the pipe early, which is not a failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  process.exit(
    error.code === "EPIPE" ? EXIT.ok : report(new CommandError(EXIT.failure, `cannot write: ${error.message}`)),
  );
});

process.exit(await program.parseAsync().then(() => EXIT.ok, report));
