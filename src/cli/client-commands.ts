import { type Command, InvalidArgumentError, Option } from "commander";

// Each command loads its code when it runs, so that `--help` and `serve` start without it.
const reading = (): Promise<typeof import("./commands/read.js")> => import("./commands/read.js");
const configuring = (): Promise<typeof import("./commands/config.js")> => import("./commands/config.js");

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Declares the commands that are clients of a running sidecar. */
export function addClientCommands(program: Command): void {
  clientCommand(program, "get", "print an entry as LDIF; exit status 3 if there is none")
    .argument("<dn>")
    .argument("[attributes...]", "only these")
    .option("--json", "print JSON")
    .option("--cache-only", "do not ask Redis or the directory")
    .action(async (dn, attributes, flags) => (await reading()).get(dn, attributes, flags));

  clientCommand(program, "search", "print the entries that match an LDAP filter, as LDIF")
    .argument("[filter]", "such as '(uid={0})'; without one, every entry")
    .argument("[attributes...]", "only these")
    .option("-b, --base <dn>", "where to start (default: the directory's base_dn, else the root)")
    .addOption(
      new Option("-s, --scope <scope>", "how deep").choices(["base", "one_level", "subtree"]).default("subtree"),
    )
    .option("--arg <value>", "replaces {0}, {1}, ... in the filter as a literal value; repeatable", collect)
    .option("-z, --size-limit <count>", "stop after this many", parseCount)
    .option("--json", "print a line of JSON for each entry")
    .option("--cache-only", "search only what the sidecar holds")
    .action(async (filter, attributes, flags) => (await reading()).search(filter, attributes, flags));

  clientCommand(program, "user", "print a user, their groups, and the chain that leads to each")
    .argument("<name>", "what the user types to sign in")
    .argument("[attributes...]", 'only these; "1.1" for none')
    .option("--dn", "the name is the user's DN")
    .option("--in <group-dn>", "check only these groups; exit status 4 if the user is in none; repeatable", collect)
    .option("--json", "print JSON")
    .action(async (name, attributes, flags) => (await import("./commands/user.js")).user(name, attributes, flags));

  clientCommand(program, "load", "put the entries of LDIF files")
    .argument("[files...]", 'without any, or for "-", standard input')
    .option("--backend <id>", 'default: the file\'s name without its extension, or "stdin"')
    .option("--encoding <name>", "the code page of files that are not UTF-8 or UTF-16")
    .option("--if-absent", "keep the entries that are already held")
    .action(async (files, flags) => (await import("./commands/load.js")).load(files, flags));

  clientCommand(program, "clear", "remove a subtree, an entry, a backend or everything")
    .argument("[base-dn]", "remove this entry and all below it")
    .option("--entry <dn>", "remove only this entry")
    .option("--backend <id>", "remove this backend's entries")
    .option("--all", "remove every entry")
    .action(async (base, flags) => (await import("./commands/clear.js")).clear(base, flags));

  clientCommand(program, "watch", "print changes as they happen")
    .argument("[base-dn]", "only at and below this")
    .option("--json", "print a line of JSON for each change")
    .action(async (base, flags) => (await reading()).watch(base, flags));

  clientCommand(program, "stats", "show each level's size and hits, and whether the directory and Redis work")
    .option("--watch", "again every second")
    .option("--json", "print JSON")
    .action(async (flags) => (await import("./commands/stats.js")).stats(flags));

  const config = program
    .command("config")
    .description("check a configuration file; show or replace the running cache section");
  clientCommand(config, "get", "print the cache section in force, as YAML")
    .option("--json", "print JSON")
    .action(async (flags) => (await configuring()).getConfig(flags));
  clientCommand(config, "check", "check a whole file as serve would, and its cache section with the sidecar")
    .argument("<file>")
    .option("--offline", "do not ask a running sidecar")
    .option("--allow-insecure", "as for serve")
    .addOption(new Option("--cache-section", "check only that, as apply would").conflicts(["offline", "allowInsecure"]))
    .action(async (file, flags) => (await import("./commands/config-check.js")).checkConfig(file, flags));
  clientCommand(config, "apply", "put a file's cache section in force, until the next restart")
    .argument("<file>")
    .option("--etag <etag>", "only if the configuration is still the one that `config get` showed")
    .action(async (file, flags) => (await configuring()).applyConfig(file, flags));
}

function clientCommand(parent: Command, name: string, description: string): Command {
  const command = parent.command(name).description(description);
  for (const option of [
    new Option("-a, --address <addr>", "HOST:PORT or unix:PATH").default("127.0.0.1:50051"),
    new Option("--token-file <file>", "holds the bearer token"),
    new Option("--admin-token-file <file>", "holds the token for stats and config, if that differs"),
    new Option("--ca-file <file>", "use TLS, and trust these authorities"),
    new Option("--cert-file <file>", "use TLS, with this client certificate"),
    new Option("--key-file <file>", "that certificate's key"),
    new Option("--wait <duration>", "for a connection; 0: no limit").default("3s"),
    new Option("--timeout <duration>", "for each answer; 0: no limit").default("30s"),
  ]) {
    command.addOption(
      option.env(`DITCACHE_${option.name().toUpperCase().replaceAll("-", "_")}`).helpGroup("Connection:"),
    );
  }
  return command.addOption(new Option("--tls", "use TLS, and trust the public authorities").helpGroup("Connection:"));
}

function parseCount(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}
