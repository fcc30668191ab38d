import { freePort } from "./ports.js";
import { launch, tempDir, tempFile } from "./sidecar.js";

/** Starts the real Prometheus on these sidecars, and returns a function that queries it. */
export async function startPrometheus(sidecars: { http: string }[]) {
  const targets = sidecars.map(({ http }) => new URL(http).host);
  const config = {
    global: { scrape_interval: "500ms" },
    scrape_configs: [{ job_name: "ditcache", static_configs: [{ targets }] }],
  };
  const address = `127.0.0.1:${await freePort()}`;
  launch("prometheus", [
    `--config.file=${tempFile("prometheus.yaml", JSON.stringify(config))}`,
    `--storage.tsdb.path=${tempDir()}`,
    `--web.listen-address=${address}`,
  ]);
  return async (query: string) => {
    const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    if (answer.status !== "success") throw new Error(`${query}: ${answer.error}`);
    return answer.data.result.map(({ value }) => Number(value[1]));
  };
}
