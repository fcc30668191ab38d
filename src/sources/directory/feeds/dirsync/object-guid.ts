import { bytesOf } from "../../../../ldap/attribute-value.js";
import type { Entry } from "../../../../ldap/entry.js";
import { UUID_BYTES } from "../../../../ldap/protocol/sync-messages.js";
import type { UuidAttribute } from "../uuid-audit.js";

export const OBJECT_GUID: UuidAttribute = {
  name: "objectGUID",
  read(entry: Entry): Buffer | undefined {
    const [guid] = binaryValuesOf(entry, "objectguid");
    return guid?.length === UUID_BYTES ? guid : undefined;
  },
};

/** Also the values that happen to be valid UTF-8, and were therefore read as text. `name` is in lower case. */
export function binaryValuesOf(entry: Entry | undefined, name: string): Buffer[] {
  const attribute = entry?.attributes.find((each) => each.name.toLowerCase() === name);
  return attribute === undefined ? [] : [...attribute.values.map(bytesOf), ...attribute.binaryValues];
}

/** Reads either form that an extended DN has: the bytes in hexadecimal, or five groups with dashes between them. */
export function parseGuid(text: string): Buffer | undefined {
  const guid = Buffer.from(text.replaceAll("-", ""), "hex");
  if (guid.length !== UUID_BYTES) return undefined;
  return text.includes("-") ? swapByteOrder(guid) : guid;
}

/** A base that names the object wherever it is. */
export function guidDn(guid: Buffer): string {
  const digits = swapByteOrder(guid).toString("hex");
  return `<GUID=${digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")}>`;
}

/** The first three groups are numbers, which are stored with their lowest byte first. */
function swapByteOrder(guid: Buffer): Buffer {
  const swapped = Buffer.from(guid);
  swapped.subarray(0, 4).swap32();
  swapped.subarray(4, 8).swap16();
  return swapped;
}
