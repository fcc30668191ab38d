/** One of Active Directory's other names for an entry ([MS-ADTS] section 3.1.1.3.1.2.4). Only it can resolve one. */
export interface ExtendedDn {
  readonly extended: string;
}

const GUID = String.raw`GUID=(?:[\da-f]{32}|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})`;
const SID = String.raw`SID=(?:S-1(?:-\d{1,15}){1,16}|(?:[\da-f]{8}){2,17})`;
const WELL_KNOWN_GUID = String.raw`WKGUID=[\da-f]{32},[^<>\p{Cc}\p{Cs}]{1,8192}`;
const EXTENDED_DN = new RegExp(`^<(?:${GUID}|${SID}|${WELL_KNOWN_GUID})>$`, "iu");

/** Undefined unless the text is `<GUID=…>`, `<SID=…>` or `<WKGUID=…,DN>`. */
export function extendedDnOrNone(text: string): ExtendedDn | undefined {
  return text.startsWith("<") && EXTENDED_DN.test(text) ? { extended: text } : undefined;
}
