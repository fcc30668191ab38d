import type { Entry } from "../ldap/entry.js";
import { type Work, YieldCounter } from "../ldap/work.js";
import { encodeEntry } from "./encoded-entry.js";
import { MessageWriter } from "./message-writer.js";

const FEW_VALUES = 2000;

/** As `encodeEntry`, but with pauses if the entry has many values. */
export function* encodeEntryInSteps(entry: Entry): Work<Uint8Array> {
  const { dn, attributes } = entry;
  const valueCount = attributes.reduce((count, each) => count + each.values.length + each.binaryValues.length, 0);
  if (valueCount <= FEW_VALUES) return encodeEntry(entry);

  const counter = new YieldCounter();
  const writer = new MessageWriter().raw(encodeEntry({ dn, attributes: [] }));
  for (const { name, values, binaryValues } of attributes) {
    const attribute = new MessageWriter().string(1, name);
    for (const value of values.length > 0 ? values : binaryValues) {
      if (typeof value === "string") attribute.string(2, value);
      else attribute.delimited(3, value);
      if (counter.shouldYieldAfter(value.length)) yield;
    }
    writer.delimited(2, attribute.finish());
  }
  return writer.finish();
}
