/** The flags that decide how a client command uses TLS. */
export interface TlsFlags {
  tls?: boolean;
  caFile?: string;
  certFile?: string;
  keyFile?: string;
}

export function usesTls({ tls, caFile, certFile, keyFile }: TlsFlags): boolean {
  return Boolean(tls || caFile || certFile || keyFile);
}

const CLIENT_CERTIFICATE = "--cert-file and --key-file, from an authority in its tls.client_ca_file";
/** The peer took the connection and then dropped it, without saying why. */
const HUNG_UP = /\(Failed to connect|ECONNRESET|EPIPE|socket disconnected|Connection dropped/;

/**
 * Says which flag to change after a failure to connect. Undefined if TLS is not the likely cause. It goes by the text,
 * because grpc-js passes on nothing else of the error.
 */
export function tlsFlagAdvice(failure: string, flags: TlsFlags): string | undefined {
  if (/\(Protocol error/.test(failure)) return "that is not a gRPC port; give --address the sidecar's --listen address";
  if (!usesTls(flags))
    return HUNG_UP.test(failure) ? "if the sidecar has a tls section, pass --ca-file or --tls" : undefined;
  if (/wrong version number|packet length too long/.test(failure))
    return "the sidecar does not use TLS; leave out --tls, --ca-file, --cert-file and --key-file, and their variables";
  if (/ERR_TLS_CERT_ALTNAME_INVALID/.test(failure))
    return "give --address a name that is in the sidecar's certificate, or add this one to its tls.cert_file";
  if (/certificate (has expired|is not yet valid)/.test(failure))
    return "renew the sidecar's tls.cert_file or its authority's certificate, or correct this machine's clock";
  if (/self.signed certificate|unable to (get|verify)|certificate signature failure/.test(failure))
    return flags.caFile
      ? "--ca-file must hold the authority that issued the sidecar's tls.cert_file, and any intermediate ones"
      : "pass --ca-file with the authority that issued the sidecar's tls.cert_file";
  if (!HUNG_UP.test(failure) && !/ alert /.test(failure)) return undefined;
  return flags.certFile
    ? `the sidecar seems to refuse the client certificate; it needs a current ${CLIENT_CERTIFICATE}`
    : `the sidecar seems to want a client certificate; pass ${CLIENT_CERTIFICATE}`;
}
