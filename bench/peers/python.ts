import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Workspace } from "../workspace.js";

/** Debian's python3-ldap is installed for this interpreter only. */
export const SYSTEM_PYTHON = "/usr/bin/python3";
const PROTOS = "proto/ditcache/v1";

/** An interpreter with python-ldap, grpcio and the stubs of our API. */
export class Python {
  private constructor(
    private readonly space: Workspace,
    private readonly interpreter: string,
    private readonly directory: string,
  ) {}

  /** Installs the libraries of the Python example, unless `BENCH_PYTHON` names an interpreter that has them all. */
  static async prepare(space: Workspace): Promise<Python> {
    const directory = space.directory();
    const venv = join(directory, "venv");
    const interpreter = process.env.BENCH_PYTHON ?? join(venv, "bin/python");
    if (process.env.BENCH_PYTHON === undefined) {
      await space.run(SYSTEM_PYTHON, ["-m", "venv", "--system-site-packages", venv]);
      await space.run(interpreter, ["-m", "pip", "install", "-q", "-r", "examples/python/requirements.txt"]);
    }
    await space.run(interpreter, ["-c", "import ldap"]);
    await space.run(interpreter, [
      ...["-m", "grpc_tools.protoc", "-I", "proto", `--python_out=${directory}`, `--grpc_python_out=${directory}`],
      ...readdirSync(PROTOS).map((name) => join(PROTOS, name)),
    ]);
    return new Python(space, interpreter, directory);
  }

  /** The median time of a check, in microseconds. `permission_check.py` says what the settings are. */
  async timeChecks(kind: "ditcache" | "ldap", settings: object): Promise<number> {
    const path = join(this.directory, "settings.json");
    writeFileSync(path, JSON.stringify(settings));
    const output = await this.space.run(this.interpreter, ["bench/peers/permission_check.py", kind, path]);
    return Number(/median (.+)/.exec(output)?.[1]);
  }
}
