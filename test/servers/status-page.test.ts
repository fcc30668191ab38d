import { expect, test } from "vitest";
import { openPage } from "../support/browser.js";
import { clientAt } from "../support/client.js";
import { PEOPLE, personDn } from "../support/people.js";
import { startRedis } from "../support/redis.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const textOf = (page, name: string) => page.getByRole("region", { name, exact: true }).innerText();

test("it follows a sidecar from health into an outage by itself, and loads nothing else", async () => {
  const [slapd, redis] = await Promise.all([startSlapd({ ldif: PEOPLE }), startRedis()]);
  const config = { upstream: { ...slapd.login, base_dn: SUFFIX }, shared: { url: redis.url } };
  const sidecar = await startSidecar({ config, levels: [{ name: "hot", max_entries: 4 }] });
  const client = clientAt(sidecar.address);
  for (const _ of range(10)) await client.getEntry(personDn("ada"));
  const { page, requested, complaints } = await openPage(`${sidecar.http}/`);

  expect(await page.getByRole("status").innerText()).toBe("Working");
  expect(await textOf(page, "Change feed")).toMatch(/live \(sync\)\s+Last change\s+none yet/);
  expect(await textOf(page, "hot")).toMatch(/Entries\s+1 of 4.*Hits\s+9/s);
  expect(await page.getByLabel("Fill of hot").getAttribute("value")).toBe("0.250");
  expect(await textOf(page, "Fleet")).toMatch(/Misses that Redis answered\s+0 of 1/);
  expect(await textOf(page, "Memory")).toMatch(/In use\s+[\d.]+ MiB of/);
  for (const plot of await page.getByRole("img").all())
    expect(await plot.locator("path").first().getAttribute("d")).toMatch(/^M/);
  expect(await page.getByRole("img").count()).toBe(3);

  await slapd.change(`dn: ${personDn("ada")}\nchangetype: modify\nreplace: sn\nsn: changed\n`);
  await eventually(async () => expect(await textOf(page, "Change feed")).toMatch(/Last change\s+[\d.]+ m?s ago/));
  await Promise.all([slapd.stop("SIGKILL"), redis.kill()]);
  await eventually(async () => {
    expect(await page.getByRole("status").innerText()).toBe("Needs attention");
    expect(await textOf(page, "Directory")).toMatch(
      /Not working.*connection refused.*What to do: check that the server is running/s,
    );
    expect(await textOf(page, "Redis")).toContain("Not working");
  });
  expect([[...requested], complaints]).toEqual([[`${sidecar.http}/`], []]);
});

test("no DN shows, though the cause and the advice name some", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE, sizeLimit: 2 });
  for (const base_dn of [SUFFIX, `ou=Top Secret,${SUFFIX}`]) {
    const sidecar = await startSidecar({ config: { upstream: { ...slapd.login, base_dn } } });
    expect(JSON.stringify(await sidecar.admin.GetStats())).toContain("cn=reader");
    const source = await (await fetch(sidecar.http)).text();
    expect(source).toMatch(base_dn === SUFFIX ? /size limit/ : /base_dn does not exist/);
    expect(source).not.toMatch(/example|cn=|secret|test-password/i);
  }
});

test.each([
  ["light", 1100, "rgb(245, 246, 248)"],
  ["dark", 1100, "rgb(15, 18, 23)"],
  ["light", 320, "rgb(245, 246, 248)"],
])("in %s, at a width of %i, it has its colours and fits", async (colorScheme, width, background) => {
  const upstream = { urls: [`ldap://${"x".repeat(70)}.invalid`], base_dn: SUFFIX };
  const sidecar = await startSidecar({ config: { upstream }, levels: [{ name: "n".repeat(63) }] });
  const { page } = await openPage(sidecar.http, { colorScheme, viewport: { width, height: 800 } });
  const look = () => [getComputedStyle(document.body).backgroundColor, document.documentElement.scrollWidth];
  expect(await page.evaluate(look)).toEqual([background, width]);
});
