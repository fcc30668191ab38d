export interface Result {
  readonly code: number;
  /** The server's diagnostic message. */
  readonly diagnostic: string;
}

/** How a search ended. With "references", the server left parts of the scope to others. */
export type SearchEnd = "complete" | "size_limit" | "references" | "no_such_base";

export const SUCCESS = 0;
export const OPERATIONS_ERROR = 1;
export const PROTOCOL_ERROR = 2;
export const TIME_LIMIT_EXCEEDED = 3;
export const SIZE_LIMIT_EXCEEDED = 4;
export const COMPARE_FALSE = 5;
export const COMPARE_TRUE = 6;
export const AUTH_METHOD_NOT_SUPPORTED = 7;
export const REFERRAL = 10;
export const ADMIN_LIMIT_EXCEEDED = 11;
export const UNAVAILABLE_CRITICAL_EXTENSION = 12;
export const CONFIDENTIALITY_REQUIRED = 13;
export const NO_SUCH_ATTRIBUTE = 16;
export const UNDEFINED_ATTRIBUTE_TYPE = 17;
export const NO_SUCH_OBJECT = 32;
export const INVALID_DN_SYNTAX = 34;
export const INVALID_CREDENTIALS = 49;
export const INSUFFICIENT_ACCESS_RIGHTS = 50;
export const BUSY = 51;
export const UNAVAILABLE = 52;
export const UNWILLING_TO_PERFORM = 53;
export const OTHER = 80;
export const SYNC_REFRESH_REQUIRED = 4096;

const NAMES: Record<number, string> = {
  0: "success",
  1: "operationsError",
  2: "protocolError",
  3: "timeLimitExceeded",
  4: "sizeLimitExceeded",
  5: "compareFalse",
  6: "compareTrue",
  7: "authMethodNotSupported",
  8: "strongerAuthRequired",
  10: "referral",
  11: "adminLimitExceeded",
  12: "unavailableCriticalExtension",
  13: "confidentialityRequired",
  16: "noSuchAttribute",
  17: "undefinedAttributeType",
  18: "inappropriateMatching",
  21: "invalidAttributeSyntax",
  32: "noSuchObject",
  34: "invalidDNSyntax",
  48: "inappropriateAuthentication",
  49: "invalidCredentials",
  50: "insufficientAccessRights",
  51: "busy",
  52: "unavailable",
  53: "unwillingToPerform",
  80: "other",
  4096: "e-syncRefreshRequired",
};

/** These find fault with the request, so asking again will not help. */
const REQUEST_FAULTS = new Set([17, 18, 21, 34]);
const TRANSIENT_FAILURES = new Set([51, 52, 80]);
const OVERLOADS = new Set([51, 52]);
const AMBIGUOUS_FAILURES = new Set([1, 53, 80]);

/** The name that RFC 4511 gives the code. */
export function nameOfResult({ code }: Result): string {
  return NAMES[code] ?? "result";
}

export function describeResult({ code, diagnostic }: Result): string {
  const words = diagnostic.replace(/\p{C}+/gu, " ").trim();
  return `${nameOfResult({ code, diagnostic })} (${code})${words && `: ${words}`}`;
}

export function isRequestFault({ code }: Result): boolean {
  return REQUEST_FAULTS.has(code);
}

/** Busy or unavailable: the server says that the trouble is its own. */
export function isOverload({ code }: Result): boolean {
  return OVERLOADS.has(code);
}

/** Servers give these both for one request that they cannot serve, and for all when a database is offline or broken. */
export function mayBeServerFault({ code }: Result): boolean {
  return AMBIGUOUS_FAILURES.has(code);
}

export function isTransient({ code }: Result): boolean {
  return TRANSIENT_FAILURES.has(code);
}
