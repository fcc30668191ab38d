import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "vitest";
import { makeCertificates } from "../support/certificates.js";
import { follow, page, sampleSidecar } from "./reader.js";

const recipes = page("docs/reference/grpcurl.md");
const isSecured = ({ heading }) => heading === "With a token and TLS";

test("the recipes print what the page shows", async () => {
  const plain = recipes.filter((recipe) => !isSecured(recipe));
  await follow(plain, { sidecar: await sampleSidecar() });
});

test("the secured recipe passes mutual TLS and a token", async () => {
  const { caFile, certFile, keyFile } = makeCertificates();
  const cwd = dirname(caFile);
  writeFileSync(join(cwd, "token"), "a-token-for-the-recipes\n");
  const sidecar = await sampleSidecar({
    tls: { cert_file: certFile, key_file: keyFile, client_ca_file: caFile },
    auth: { token_file: join(cwd, "token") },
  });
  await follow(recipes.filter(isSecured), { sidecar, cwd });
});
