import type { DetailedPeerCertificate, TLSSocket } from "node:tls";
import type { Problem } from "../../health.js";

/** The earliest times among a server's own certificate and those of its authorities, in ms since 1970. */
export interface CertificateExpiry {
  readonly endsAt: number;
  readonly warnFrom: number;
}

const WARNING_MS = 14 * 24 * 3_600_000;
/** A short-lived certificate is always near its end. It is usually renewed when a third of its life is left. */
const WARNING_SHARE = 0.25;

export function certificateExpiryOf(socket: TLSSocket): CertificateExpiry | undefined {
  // The last certificate of a chain is its own issuer.
  const chain = new Set<DetailedPeerCertificate>();
  for (let next = socket.getPeerCertificate(true); next?.valid_to && !chain.has(next); next = next.issuerCertificate)
    chain.add(next);
  const all = [...chain].map(expiryOf);
  const earliest = (time: keyof CertificateExpiry): number => Math.min(...all.map((each) => each[time]));
  return all.length === 0 ? undefined : { endsAt: earliest("endsAt"), warnFrom: earliest("warnFrom") };
}

export function expiryWarning(url: string, expiry: CertificateExpiry | undefined): Problem | undefined {
  if (expiry === undefined || Date.now() < expiry.warnFrom) return undefined;
  return {
    cause: `the certificate of ${url}, or of its authority, expires at ${new Date(expiry.endsAt).toISOString()}`,
    advice: "renew it, since no new connection can be made after that",
  };
}

function expiryOf({ valid_from, valid_to }: DetailedPeerCertificate): CertificateExpiry {
  const [startsAt, endsAt] = [Date.parse(valid_from), Date.parse(valid_to)];
  return { endsAt, warnFrom: endsAt - Math.min(WARNING_MS, WARNING_SHARE * (endsAt - startsAt)) };
}
