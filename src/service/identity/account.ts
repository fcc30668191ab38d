import type { Dn } from "../../cache/record.js";
import type { Entry } from "../../ldap/entry.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import { standardSchema } from "../../ldap/schema/schema.js";
import type { ResultHandle } from "../../sources/directory/results/result-store.js";

/** What a user's entry says about their groups and their right to sign in. */
export interface Account {
  readonly dn: Dn;
  /** When the account was switched off or will expire, in milliseconds since 1970. Infinity: never. */
  readonly disabledFrom: number;
  readonly uids: readonly string[];
  readonly gidNumber: string | undefined;
  /** The optional UIDs with which a uniqueMember value may name the user. */
  readonly uniqueIdentifiers: readonly string[];
  /** The objectSid of Active Directory's primary group, one character for each byte. */
  readonly primaryGroupSid: string | undefined;
  /** Of the lookups for the groups that hold the user, filled in when they are first needed. */
  readonly handles: ResultHandle[];
}

export const ACCOUNT_ATTRIBUTES: readonly string[] = [
  ...["uid", "gidNumber", "x500UniqueIdentifier", "objectSid", "primaryGroupID"],
  ...["userAccountControl", "accountExpires", "nsAccountLock", "shadowExpire", "pwdAccountLockedTime"],
];

const ACCOUNT_DISABLE_FLAG = 2;
const PERMANENT_LOCK = "000001010000Z";
const DAY_MS = 86_400_000;
/** Windows counts time in tenths of a microsecond, from 1601. */
const WINDOWS_EPOCH_MS = Date.UTC(1601, 0);
const WINDOWS_TICKS_PER_MS = 10_000;
const SMALLEST_SID_BYTES = 12;

export function accountOf(entry: Entry, dn: Dn): Account {
  const values = (type: string): string[] => valuesOf(entry, type, standardSchema);
  const number = (type: string): number => Number(values(type)[0] ?? 0);
  const isSwitchedOff =
    (number("useraccountcontrol") & ACCOUNT_DISABLE_FLAG) !== 0 ||
    values("nsaccountlock").some((value) => /^true$/i.test(value.trim())) ||
    values("pwdaccountlockedtime").includes(PERMANENT_LOCK);
  const [days, ticks] = [number("shadowexpire"), number("accountexpires")];
  const expiries = [
    days > 0 ? days * DAY_MS : Infinity,
    ticks > 0 ? WINDOWS_EPOCH_MS + ticks / WINDOWS_TICKS_PER_MS : Infinity,
  ];
  return {
    dn,
    disabledFrom: isSwitchedOff ? -Infinity : Math.min(...expiries),
    uids: values("uid"),
    gidNumber: values("gidnumber")[0],
    uniqueIdentifiers: values("x500uniqueidentifier"),
    primaryGroupSid: primaryGroupSidOf(entry, number("primarygroupid")),
    handles: [],
  };
}

/** The group's SID is the user's, with the last number replaced. */
function primaryGroupSidOf({ attributes }: Entry, relativeId: number): string | undefined {
  const own = attributes.find(({ name }) => standardSchema.describe(name).type.name === "objectsid");
  const sid = Buffer.from(own?.binaryValues[0] ?? own?.values[0] ?? "");
  if (sid.length < SMALLEST_SID_BYTES || !(relativeId > 0 && relativeId < 2 ** 32)) return undefined;
  sid.writeUInt32LE(relativeId, sid.length - 4);
  return sid.toString("latin1");
}
