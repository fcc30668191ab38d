import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** User and kernel time of all the threads of a process. */
export function cpuMicrosecondsOf(pid: number | undefined): number {
  const tasks = `/proc/${pid}/task`;
  const nanoseconds = readdirSync(tasks).map((task) =>
    Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"), 10),
  );
  return nanoseconds.reduce((sum, each) => sum + each) / 1000;
}

/** A running program, measured through Linux's /proc. */
export class Program {
  output = "";
  readonly exited: Promise<unknown>;

  constructor(private readonly child: ChildProcess) {
    this.exited = once(child, "close");
    for (const stream of [child.stdout, child.stderr]) stream?.on("data", (text) => (this.output += text));
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get cpuMicroseconds(): number {
    return cpuMicrosecondsOf(this.child.pid);
  }

  get residentBytes(): number {
    return 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, "utf8"))?.[1]);
  }

  /** Resolves once the output matches. */
  waitForOutput(pattern: RegExp): Promise<RegExpExecArray> {
    return new Promise((resolve, reject) => {
      const look = (): void => {
        const match = pattern.exec(this.output);
        if (match !== null) resolve(match);
      };
      for (const stream of [this.child.stdout, this.child.stderr]) stream?.on("data", look);
      this.exited.then(() => reject(new Error(`${this.child.spawnfile} ended: ${this.output}`)), reject);
      look();
    });
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
    this.child.kill(signal);
    await this.exited;
  }
}

/** The files, programs and connections of one scenario. `close` removes, stops and disconnects them all. */
export class Workspace {
  private readonly root = mkdtempSync(join(tmpdir(), "ditcache-bench-"));
  private readonly closers: (() => unknown)[] = [() => rmSync(this.root, { recursive: true, force: true })];

  directory(): string {
    return mkdtempSync(join(this.root, "d"));
  }

  launch(command: string, args: readonly string[]): Program {
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
    const program = new Program(spawn(command, args, { env, stdio: ["ignore", "pipe", "pipe"] }));
    this.onClose(() => program.stop("SIGKILL"));
    return program;
  }

  /** Runs a program to its end and returns its output, or throws if it fails. */
  async run(command: string, args: readonly string[]): Promise<string> {
    const program = this.launch(command, args);
    const [code] = (await program.exited) as [number | null];
    if (code !== 0) throw new Error(`${command} failed: ${program.output}`);
    return program.output;
  }

  onClose(close: () => unknown): void {
    this.closers.push(close);
  }

  async close(): Promise<void> {
    for (const close of this.closers.splice(0).reverse()) await close();
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
