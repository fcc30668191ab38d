import type { AttributeValue } from "../../../ldap/attribute-value.js";
import type { EntryView } from "../../../ldap/entry.js";
import { type Work, YieldCounter } from "../../../ldap/work.js";

/** The names of the attributes in which two versions of an entry differ. Servers give no order to either. */
export function* differingAttributes(before: EntryView, after: EntryView): Work<string[]> {
  const counter = new YieldCounter();
  const unmatched = new Map<string, Set<string>>();
  for (const { name, values } of before.attributes) {
    const held = new Set<string>();
    unmatched.set(name.toLowerCase(), held);
    for (const value of values) {
      held.add(textOf(value));
      if (counter.shouldYieldAfter(value.length)) yield;
    }
  }

  const differing = new Set<string>();
  for (const { name, values } of after.attributes) {
    const held = unmatched.get(name.toLowerCase());
    for (const value of values) {
      if (!held?.delete(textOf(value))) differing.add(name.toLowerCase());
      if (counter.shouldYieldAfter(value.length)) yield;
    }
  }
  for (const [name, left] of unmatched) if (left.size > 0) differing.add(name);
  return [...differing];
}

function textOf(value: AttributeValue): string {
  return typeof value === "string" ? value : Buffer.from(value).toString("latin1");
}
