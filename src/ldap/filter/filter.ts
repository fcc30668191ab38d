import type { EntryView } from "../entry.js";
import { Effort, toEnd, type Work } from "../work.js";
import type { Assertion } from "./assertions.js";
import type { Findings, ValueScan } from "./value-scan.js";

/** Where the matching goes on: with another question, or to its result. */
export type Next = ScopedQuery | boolean;

/** One item of a filter, or several equalities of which any will do. */
export interface ScopedQuery {
  readonly scan: ValueScan;
  readonly assertions: Assertion | ReadonlySet<Assertion>;
  /**
   * LDAP's logic has a third value, Undefined, which is no match and stays so under "!" (RFC 4511, section 4.5.1.7).
   * So an item is asked either whether it is true or whether it is false, and to Undefined both answers are no.
   */
  readonly asksWhether: boolean;
  readonly ifSo: Next;
  readonly ifNot: Next;
}

/** A compiled filter: a chain of questions, each of which names the next. */
export class Filter {
  constructor(private readonly first: Next) {}

  matches(entry: EntryView): boolean {
    return toEnd(this.match(entry));
  }

  *match(entry: EntryView): Work<boolean> {
    const effort = new Effort();
    const scanned = new Map<ValueScan, Findings>();
    let next = this.first;
    while (typeof next !== "boolean") {
      const findings = scanned.get(next.scan) ?? (yield* next.scan.run(entry, effort));
      scanned.set(next.scan, findings);
      next = truthOf(next, findings) === next.asksWhether ? next.ifSo : next.ifNot;
      if (effort.isDueAfter()) yield;
    }
    return next;
  }
}

function truthOf({ assertions }: ScopedQuery, { passed, hasUnreadable }: Findings): boolean | undefined {
  const isTrue = assertions instanceof Set ? intersect(assertions, passed) : passed.has(assertions as Assertion);
  return isTrue || (hasUnreadable ? undefined : false);
}

function intersect<Item>(a: ReadonlySet<Item>, b: ReadonlySet<Item>): boolean {
  if (a.size > b.size) return intersect(b, a);
  for (const item of a) if (b.has(item)) return true;
  return false;
}
