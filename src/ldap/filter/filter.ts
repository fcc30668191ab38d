import type { EntryView } from "../entry.js";
import { runToCompletion, type Work, YieldCounter } from "../work.js";
import type { Assertion } from "./assertions.js";
import type { ScanResult, ValueScan } from "./value-scan.js";

/**
 * Where evaluation continues: at the step with this index, or at the filter's result. If steps referred to each other,
 * the garbage collector would have to follow a long filter's chain of them alone, in one pause.
 */
export type Next = number | boolean;

/** One step of a compiled filter. It tests one filter item, or several equalities of which one must hold. */
export interface FilterStep {
  readonly scan: ValueScan;
  readonly assertions: Assertion | ReadonlySet<Assertion>;
  /**
   * The truth value that the step tests for. LDAP has a third value, Undefined, which is not a match even under "!"
   * (RFC 4511, section 4.5.1.7). So "!" is compiled as a test for false, and an Undefined item fails both tests.
   */
  readonly testsFor: boolean;
  readonly ifSo: Next;
  readonly ifNot: Next;
}

/** A compiled filter: a graph of steps, in which the outcome of each step selects the next. */
export class Filter {
  constructor(
    private readonly steps: readonly FilterStep[],
    private readonly first: Next,
    /** Whether a step passes, instead of failing, when a value that its rule cannot read might decide it. */
    private readonly passesInDoubt: boolean = false,
  ) {}

  matches(entry: EntryView): boolean {
    return runToCompletion(this.match(entry));
  }

  *match(entry: EntryView): Work<boolean> {
    const counter = new YieldCounter();
    const scanned = new Map<ValueScan, ScanResult>();
    let next = this.first;
    while (typeof next !== "boolean") {
      const step = this.steps[next] as FilterStep;
      const result = scanned.get(step.scan) ?? (yield* step.scan.run(entry, counter));
      scanned.set(step.scan, result);
      const truth = truthOf(step, result);
      const passes: boolean = truth === undefined ? this.passesInDoubt : truth === step.testsFor;
      next = passes ? step.ifSo : step.ifNot;
      if (counter.shouldYieldAfter()) yield;
    }
    return next;
  }
}

function truthOf({ assertions }: FilterStep, { passed, hasInvalidValue }: ScanResult): boolean | undefined {
  const isTrue = assertions instanceof Set ? intersect(assertions, passed) : passed.has(assertions as Assertion);
  return isTrue || (hasInvalidValue ? undefined : false);
}

function intersect<Item>(a: ReadonlySet<Item>, b: ReadonlySet<Item>): boolean {
  if (a.size > b.size) return intersect(b, a);
  for (const item of a) if (b.has(item)) return true;
  return false;
}
