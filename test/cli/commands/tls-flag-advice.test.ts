import { expect, test } from "vitest";
import { tlsFlagAdvice } from "../../../src/cli/commands/tls-flag-advice.js";
import { makeCertificates } from "../../support/certificates.js";
import { runToEnd, startSidecar } from "../../support/sidecar.js";

test("each TLS failure names the flag to change", { timeout: 120_000 }, async () => {
  const [own, other] = [makeCertificates(), makeCertificates(["elsewhere.example"])];
  const serving = ({ certFile, keyFile }, rest = {}) =>
    startSidecar({ config: { tls: { cert_file: certFile, key_file: keyFile, ...rest } } });
  const [plain, misnamed, mutual] = await Promise.all([
    startSidecar(),
    serving(other),
    serving(own, { client_ca_file: own.caFile }),
  ]);
  const trusting = ["--ca-file", own.caFile];
  for (const [address, flags, code, advice] of [
    [plain.address, ["--tls"], 1, "the sidecar does not use TLS; leave out --tls"],
    [new URL(plain.http).host, [], 1, "not a gRPC port"],
    [mutual.address, [], 1, "if the sidecar has a tls section, pass --ca-file"],
    [mutual.address, ["--tls"], 1, "pass --ca-file with the authority"],
    [mutual.address, ["--ca-file", other.caFile], 1, "--ca-file must hold the authority"],
    [misnamed.address, ["--ca-file", other.caFile], 1, "give --address a name that is in"],
    [mutual.address, trusting, 1, "want a client certificate; pass --cert-file"],
    [mutual.address, [...trusting, "--cert-file", other.certFile, "--key-file", other.keyFile], 1, "refuse the client"],
    [mutual.address, ["--cert-file", own.certFile], 2, "give both --cert-file and --key-file"],
    [mutual.address, ["--cert-file", own.certFile, "--key-file", other.keyFile], 2, "--key-file must be the"],
  ]) {
    const result = await runToEnd(["stats", "-a", address, ...flags]);
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(advice) });
    expect(result.stderr).not.toContain("SSL routines");
  }
});

test("a port where nothing listens is not blamed on TLS, and an expired certificate is", () => {
  for (const flags of [{}, { tls: true }])
    expect(tlsFlagAdvice("(connect ECONNREFUSED 127.0.0.1:1)", flags)).toBeUndefined();
  expect(tlsFlagAdvice("(certificate has expired)", { tls: true })).toContain("renew");
});
