import type { Program } from "./workspace.js";

/** One line of the report. */
export interface Figure {
  readonly measure: string;
  readonly unit: string;
  readonly ours: number;
  readonly peer?: { readonly name: string; readonly value: number; readonly ratios: readonly number[] };
  readonly goal?: string;
  /** The longest that another caller waited meanwhile. */
  readonly pauseMs?: number;
}

export type Trial = (round: number) => Promise<number>;

export interface Comparison {
  readonly measure: string;
  readonly unit: string;
  readonly goal?: string;
  readonly ours: Trial;
  readonly peerName: string;
  readonly peer: Trial;
  readonly rounds?: number;
  readonly warmUps?: number;
}

/** Measures ditcache and its peer in alternating order, so that a noisy moment on the machine affects both. */
export async function compare({
  ours,
  peer,
  peerName,
  rounds = 9,
  warmUps = 2,
  ...labels
}: Comparison): Promise<Figure> {
  const pairs: { ours: number; peer: number }[] = [];
  for (let round = 0; round < warmUps + rounds; round++) {
    const pair =
      round % 2 === 0
        ? { ours: await ours(round), peer: await peer(round) }
        : { peer: await peer(round), ours: await ours(round) };
    if (round >= warmUps) pairs.push(pair);
  }
  return {
    ...labels,
    ours: median(pairs.map((pair) => pair.ours)),
    peer: {
      name: peerName,
      value: median(pairs.map((pair) => pair.peer)),
      ratios: pairs.map((pair) => pair.ours / pair.peer),
    },
  };
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * values.length)] ?? Number.NaN;
}

export async function repeat(times: number, step: (i: number) => Promise<unknown>): Promise<void> {
  for (let i = 0; i < times; i++) await step(i);
}

export async function concurrently(callers: number, caller: () => Promise<unknown>): Promise<void> {
  await Promise.all(Array.from({ length: callers }, caller));
}

export async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export async function cpuOf(program: Program, work: () => Promise<unknown>): Promise<number> {
  const before = program.cpuMicroseconds;
  await work();
  return program.cpuMicroseconds - before;
}
