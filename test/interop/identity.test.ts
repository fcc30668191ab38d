import { test } from "vitest";
import { follow, page, sampleSidecar } from "./reader.js";

test("the page on users prints what it shows", async () => {
  const snippets = page("docs/identity.md").filter(({ heading }) => !["Python", "Go", "Java"].includes(heading));
  await follow(snippets, { sidecar: await sampleSidecar() });
});
