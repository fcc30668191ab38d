// Active Directory sends a long attribute in parts, named like "member;range=0-1499" and at last "member;range=1500-*".
import type { Attribute, Entry } from "../../../ldap/entry.js";
import { addValue, EntrySize } from "../../../ldap/protocol/responses.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { Refusal } from "../../../runtime/refusal.js";

const RANGE = /;range=(\d+)-(\d+|\*)(?=;|$)/i;

export function isRanged(description: string): boolean {
  return RANGE.test(description);
}

export function hasRanges(entry: Entry): boolean {
  return entry.attributes.some(({ name }) => isRanged(name));
}

/**
 * Replaces each first part by the whole attribute, or fails. A part stays as it is if `requested` names a range of that
 * attribute. `read` fetches one attribute of the same entry.
 */
export async function completeRanges(
  entry: Entry,
  requested: readonly string[],
  schema: Schema,
  read: (attribute: string) => Promise<Entry | undefined>,
): Promise<void> {
  const keyOfWhole = (part: string): string => schema.attributeKey(part.replace(RANGE, ""));
  const askedInParts = new Set(requested.filter(isRanged).map(keyOfWhole));
  const size = new EntrySize();
  for (const [index, first] of entry.attributes.entries()) {
    if (!isRanged(first.name) || askedInParts.has(keyOfWhole(first.name))) {
      for (const value of valuesIn(first)) size.add(value);
      continue;
    }
    const whole: Attribute = { name: first.name.replace(RANGE, ""), values: [], binaryValues: [] };
    const isPart = ({ name }: Attribute): boolean => isRanged(name) && keyOfWhole(name) === keyOfWhole(first.name);
    let part: Attribute | undefined = first;
    for (let count = 0; ; ) {
      const [, low, high]: readonly string[] = RANGE.exec(part?.name ?? "") ?? [];
      if (part === undefined || Number(low) !== count) throw brokenOff(whole);
      for (const value of valuesIn(part)) {
        size.add(value);
        addValue(whole, value);
        count++;
      }
      if (high === "*") break;
      if (Number(high) !== count - 1) throw brokenOff(whole);
      part = (await read(`${whole.name};range=${count}-*`))?.attributes.find(isPart);
    }
    entry.attributes[index] = whole;
  }
}

function valuesIn({ values, binaryValues }: Attribute): readonly (string | Buffer)[] {
  return values.length > 0 ? values : binaryValues;
}

function brokenOff({ name }: Attribute): Refusal {
  return new Refusal("unavailable", `the directory's ranges of ${JSON.stringify(name)} do not join up`);
}
