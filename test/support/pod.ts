// Checks Kubernetes manifests, and lays out a pod's volumes, without a cluster.
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { tempDir } from "./sidecar.js";

/** Kubernetes' own code decodes them strictly, applies the restricted standard, and prints each kind. */
export const checkManifests = (input: string) =>
  spawnSync("go", ["run", "."], { cwd: join(import.meta.dirname, "kubernetes-check"), input, encoding: "utf8" });

/** The Secrets that the manual tells the reader to create, by name. */
export function documentedSecrets(values) {
  const commands = readFileSync("docs/deploy.md", "utf8").replaceAll("\\\n", "");
  return Object.fromEntries(
    [...commands.matchAll(/^kubectl create secret generic (\S+)(.*)/gm)].map(([, name, flags]) => [
      name,
      Object.fromEntries([...flags.matchAll(/--from-file=([\w-]+)=/g)].map(([, key]) => [key, values[key]])),
    ]),
  );
}

/** Lays out a container's volumes below a new directory, and gives its variables with their paths moved there. */
export function mountVolumes(container, { pod, objects, secrets }) {
  const root = tempDir();
  for (const { name, mountPath } of container.volumeMounts) {
    const { configMap, secret } = pod.volumes.find((volume) => volume.name === name);
    const source = configMap && objects.find((object) => object.metadata.name === configMap.name).data;
    const data = source ?? (secret ? secrets[secret.secretName] : {});
    const items = secret?.items ?? Object.keys(data).map((key) => ({ key, path: key }));
    mkdirSync(join(root, mountPath), { recursive: true });
    for (const { key, path } of items) writeFileSync(join(root, mountPath, path), data[key]);
  }
  function moved(_key, value) {
    if (typeof value !== "string" || !value.startsWith("/")) return value;
    const isMounted = container.volumeMounts.some(({ mountPath }) => `${value}/`.startsWith(`${mountPath}/`));
    expect(isMounted, `${value} is on a volume`).toBe(true);
    return join(root, value);
  }
  return { moved, env: Object.fromEntries(container.env.map(({ name, value }) => [name, moved(name, value)])) };
}
