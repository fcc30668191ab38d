/** Node.js's codes for one kind of failure, and what to change. `section` is the configuration section's name. */
type Remedy = readonly [codes: RegExp, advice: (section: string) => string];

const REMEDIES: readonly Remedy[] = [
  [
    /^(UNABLE_TO_(GET_ISSUER_CERT(_LOCALLY)?|VERIFY_LEAF_SIGNATURE)|(DEPTH_ZERO_)?SELF_SIGNED_CERT(_IN_CHAIN)?|CERT_(UNTRUSTED|SIGNATURE_FAILURE)|INVALID_CA)$/,
    (section) =>
      `set ${section}.ca_file to a PEM file with the authority that signed the server's certificate, and any intermediate ones`,
  ],
  [
    /^(ERR_TLS_CERT_ALTNAME_INVALID|HOSTNAME_MISMATCH)$/,
    (section) =>
      `use a host name in the ${section} section that the server's certificate lists, or add that name to the certificate`,
  ],
  [/^CERT_HAS_EXPIRED$/, () => "renew the server's certificate or its authority's, or correct this machine's clock"],
  [/^CERT_NOT_YET_VALID$/, () => "correct this machine's clock, or wait until the server's certificate becomes valid"],
  [/^INVALID_PURPOSE$/, () => "give the server a certificate whose extended key usage allows server authentication"],
  // An alert comes from the server, so these are about our own certificate.
  [
    /ALERT_CERTIFICATE_REQUIRED$/,
    (section) => `the server wants a client certificate; set ${section}.cert_file and ${section}.key_file`,
  ],
  [
    /ALERT_(UNKNOWN_CA|ACCESS_DENIED|DECRYPT_ERROR|(BAD|UNSUPPORTED)_CERTIFICATE|CERTIFICATE_(EXPIRED|REVOKED|UNKNOWN))$/,
    (section) =>
      `set ${section}.cert_file and ${section}.key_file to a current client certificate from an authority that the server trusts`,
  ],
  // TLS 1.2 has no alert of its own for a missing client certificate.
  [
    /ALERT_HANDSHAKE_FAILURE$/,
    (section) =>
      `if the server wants a client certificate, set ${section}.cert_file and ${section}.key_file; otherwise enable a current cipher suite on it`,
  ],
  [/(ALERT_PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL)$/, () => "enable TLS 1.2 or later on the server"],
  [/(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|UNKNOWN_PROTOCOL)$/, plainPortAdvice],
  [
    /KEY_(VALUES|TYPE)_MISMATCH$/,
    (section) => `set ${section}.key_file to the private key of the first certificate in ${section}.cert_file`,
  ],
  [
    /(BAD_DECRYPT|BAD_PASSWORD_READ|INTERRUPTED_OR_CANCELLED|MISSING_PASSPHRASE)$/,
    (section) => `set ${section}.key_file to a key that has no passphrase`,
  ],
];

/** Node.js gives this the code of any other reset, so only the message tells them apart. */
const HUNG_UP_IN_HANDSHAKE = "before secure TLS connection was established";
const MAX_CAUSE_DEPTH = 8;

/**
 * What an operator should change after a TLS connection has failed, or undefined if the error is not a known TLS error.
 * `section` is the configuration section that holds `ca_file`, `cert_file` and `key_file`.
 */
export function tlsAdvice(error: unknown, section: string): string | undefined {
  let inner = error;
  for (let depth = 0; inner instanceof Error && depth < MAX_CAUSE_DEPTH; depth++, inner = inner.cause) {
    const code = codeOf(inner);
    const remedy = REMEDIES.find(([codes]) => codes.test(code));
    if (remedy !== undefined) return remedy[1](section);
    if (inner.message.includes(HUNG_UP_IN_HANDSHAKE)) {
      return `${plainPortAdvice(section)}; if the server wants a client certificate, set ${section}.cert_file and ${section}.key_file`;
    }
  }
  return undefined;
}

function plainPortAdvice(section: string): string {
  const usual = section === "upstream" ? "ldaps:// is usually on 636, and 389 needs ldap:// with start_tls" : undefined;
  return `check that the port in the ${section} section speaks TLS (${usual ?? "a plain port needs redis://"})`;
}

/** An error that is met during a write has the code EPROTO, and OpenSSL's reason only in its message. */
function codeOf({ code, message }: NodeJS.ErrnoException): string {
  if (code !== "EPROTO") return String(code);
  return /SSL routines:[^:]*:([^:]+)/.exec(message)?.[1]?.toUpperCase().replaceAll(" ", "_") ?? code;
}
