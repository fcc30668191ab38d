import { expect, test } from "vitest";
import { snippetsOf } from "./markdown.js";
import { follow, sampleSidecar } from "./reader.js";

const block = (language: string, code: string) => `\`\`\`${language}\n${code}\n\`\`\`\n\n`;
const read = async (markdown: string) => follow(snippetsOf("page.md", markdown), { sidecar: await sampleSidecar() });

test.each([
  ["other output", block("sh", "echo 12") + block("text", "1."), /page.md:1/],
  ["more output", block("sh", "echo 1; echo 2") + block("text", "1"), /page.md:1/],
  ["a failure early in a block", block("sh", "false | cat\ntrue"), /exit status of page.md:1/],
  ["a type error", block("ts", 'export const n: number = "1";'), /TS2322/],
  ["a default port that cannot be replaced", block("sh", "echo [::1]:50051"), /cannot replace/],
  ["nothing to run", `<!-- not run: a reason -->\n\n${block("sh", "true")}`, /blocks to run/],
])("a page fails with %s", async (_, markdown, message) => {
  await expect(read(markdown)).rejects.toThrow(message);
});

test("output belongs to the block before it, within a section", () => {
  const markdown = `# A\n${block("sh", "# a")}It prints:\n${block("text", "1")}${block("ts", "b")}# B\n${block("text", "2")}`;
  expect(snippetsOf("page.md", markdown).map(({ heading, code, shown }) => [heading, code, shown])).toEqual([
    ["A", "# a\n", "1\n"],
    ["A", "b\n", undefined],
  ]);
});

test("later blocks call the sidecar that a block started, and ... stands for any text", async () => {
  await read(
    block("sh", "node dist/cli/main.js serve") +
      block("sh", "curl -s localhost:9464/metrics") +
      block("text", '...ditcache_entries{level="default"...} 0\n...'),
  );
});
