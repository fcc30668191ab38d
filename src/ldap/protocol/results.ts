export interface Result {
  readonly code: number;
  /** The server's diagnostic message. */
  readonly diagnostic: string;
}

export const SUCCESS = 0;
export const SIZE_LIMIT_EXCEEDED = 4;
export const REFERRAL = 10;
export const NO_SUCH_OBJECT = 32;
export const INVALID_CREDENTIALS = 49;
export const SYNC_REFRESH_REQUIRED = 4096;

const NAMES: Record<number, string> = {
  0: "success",
  1: "operationsError",
  2: "protocolError",
  3: "timeLimitExceeded",
  4: "sizeLimitExceeded",
  7: "authMethodNotSupported",
  8: "strongerAuthRequired",
  10: "referral",
  11: "adminLimitExceeded",
  12: "unavailableCriticalExtension",
  13: "confidentialityRequired",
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

export function describeResult({ code, diagnostic }: Result): string {
  const words = diagnostic.replace(/\p{C}+/gu, " ").trim();
  return `${NAMES[code] ?? "result"} (${code})${words && `: ${words}`}`;
}

export function isRequestFault({ code }: Result): boolean {
  return REQUEST_FAULTS.has(code);
}

export function isTransient({ code }: Result): boolean {
  return TRANSIENT_FAILURES.has(code);
}
