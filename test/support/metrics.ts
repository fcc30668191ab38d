/** Scrapes a sidecar. The keys are series as Prometheus writes them, such as `ditcache_hits_total{level="a"}`. */
export async function scrape({ http }: { http: string }): Promise<Record<string, number>> {
  const text = await (await fetch(`${http}/metrics`)).text();
  return Object.fromEntries([...text.matchAll(/^(\w.*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
}
