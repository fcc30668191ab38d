import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from "pino";
import { printable } from "../config/quote.js";

/** JSON lines on stderr, or readable text if that is a terminal. */
export function createLog(level: string): Logger {
  const stderr = destination({ dest: 2, sync: true });
  const options = {
    level,
    base: null,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string): object => ({ level: label }) },
  };
  // A closed stderr is no reason to stop serving.
  stderr.on("error", () => {});
  const readable: DestinationStream = { write: (line: string): void => void stderr.write(`${readableLine(line)}\n`) };
  return pino(options, process.stderr.isTTY ? readable : stderr);
}

function readableLine(jsonLine: string): string {
  const { time, level, msg, ...details } = JSON.parse(jsonLine) as Record<string, unknown>;
  const pairs = Object.entries(details).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  return printable(`${String(time).slice(11, 23)} ${String(level).padEnd(5)} ${msg}${pairs.join("")}`);
}
