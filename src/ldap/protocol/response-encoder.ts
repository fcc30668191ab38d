// The responses of RFC 4511, as a server writes them. Each function gives a message without its ID.

import type { Entry } from "../entry.js";
import { BerReader, ENUMERATED, element, integer, octets, SEQUENCE, SET } from "./ber.js";
import { control, PAGED_RESULTS } from "./requests.js";
import { EXTENDED_DONE, SEARCH_ENTRY } from "./responses.js";

const NOTICE_OF_DISCONNECTION = "1.3.6.1.4.1.1466.20036";
const [RESPONSE_NAME, RESPONSE_VALUE, CONTROLS] = [0x8a, 0x8b, 0xa0];

export interface ResultFields {
  readonly code: number;
  readonly diagnostic?: string;
  readonly matchedDn?: string;
  /** Of an extended operation. */
  readonly name?: string;
  readonly value?: string;
}

export function encodeResult(
  tag: number,
  { code, diagnostic = "", matchedDn = "", name, value }: ResultFields,
): Buffer {
  if (diagnostic === "" && matchedDn === "" && name === undefined && value === undefined)
    return Buffer.from([tag, 7, ENUMERATED, 1, code, 4, 0, 4, 0]);
  return element(tag, [
    ...[integer(code, ENUMERATED), octets(matchedDn), octets(diagnostic)],
    ...(name === undefined ? [] : [octets(name, RESPONSE_NAME)]),
    ...(value === undefined ? [] : [octets(value, RESPONSE_VALUE)]),
  ]);
}

export function noticeOfDisconnection(code: number, diagnostic: string): Buffer {
  return encodeResult(EXTENDED_DONE, { code, diagnostic, name: NOTICE_OF_DISCONNECTION });
}

export function encodeSearchEntry({ dn, attributes }: Entry): Buffer {
  const list = attributes.map(({ name, values, binaryValues }) =>
    element(SEQUENCE, [
      octets(name),
      element(
        SET,
        [...values, ...binaryValues].map((value) => octets(value)),
      ),
    ]),
  );
  return element(SEARCH_ENTRY, [octets(dn), element(SEQUENCE, list)]);
}

/** Replaces a result's controls by that for paged results (RFC 2696). An empty cookie marks the last page. */
export function withPageCookie(result: Buffer, cookie: Buffer): Buffer {
  const paging = control(PAGED_RESULTS, false, [integer(0), octets(cookie)]);
  return Buffer.concat([new BerReader(result).whole(), element(CONTROLS, [paging])]);
}

export function resultCodeOf(result: Buffer): number {
  return new BerReader(result).enter(result[0]).integer(ENUMERATED);
}
