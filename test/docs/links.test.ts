import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const read = (path: string) => readFileSync(path, "utf8");
const withoutCodeBlocks = (markdown: string) => markdown.replace(/^ *```.*?^ *```$/gms, "");

const manual = readdirSync("docs", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".md"));
const pages = ["README.md", ...manual.map((name) => join("docs", name))];

/** As GitHub makes them: a repeated heading gets "-1", "-2" and so on. */
function anchorsOf(markdown: string) {
  const counts = new Map<string, number>();
  return [...withoutCodeBlocks(markdown).matchAll(/^#+ (.*)/gm)].map(([, heading]) => {
    const anchor = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-");
    const count = counts.get(anchor) ?? 0;
    counts.set(anchor, count + 1);
    return count === 0 ? anchor : `${anchor}-${count}`;
  });
}

function resolves(path: string, anchor?: string) {
  return existsSync(path) && (anchor === undefined || anchorsOf(read(path)).includes(anchor));
}

function brokenLinksOf(page: string, markdown: string) {
  const links = [...withoutCodeBlocks(markdown).matchAll(/\]\(([^)\s]+)\)/g)].map(([, link]) => link);
  return links.filter((link) => {
    const [path, anchor] = link.split("#");
    return !/^[a-z]+:/.test(link) && !resolves(path === "" ? page : join(dirname(page), path), anchor);
  });
}

test.each(pages)("every relative link and anchor in %s resolves", (page) => {
  expect(brokenLinksOf(page, read(page))).toEqual([]);
});

test("a link to a missing file or heading is noticed", () => {
  const markdown = "[a](LICENSE) [b](missing.md) [c](#ditcache) [d](#missing) [e](https://example.com)";
  expect(brokenLinksOf("README.md", markdown)).toEqual(["missing.md", "#missing"]);
});

// A source archive has no list of tracked files.
test.runIf(existsSync(".git"))("every page of the manual that a tracked file names exists", () => {
  const files = execFileSync("git", ["ls-files", "-z"], { encoding: "utf8" }).split("\0").filter(existsSync);
  const mentions = files.flatMap((file) =>
    [...read(file).matchAll(/(?<![\w/-])(?:\.\.?\/)*(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)].map(([, path, anchor]) => ({
      file,
      path,
      anchor,
    })),
  );
  expect(mentions).not.toEqual([]);
  expect(mentions.filter(({ path, anchor }) => !resolves(path, anchor))).toEqual([]);
});

test.each(pages)("every source or test path that %s names exists", (page) => {
  const tops = [...readdirSync("src"), "src", "test", "bench"].join("|");
  const paths = [...withoutCodeBlocks(read(page)).matchAll(new RegExp(`\`((?:${tops})/[\\w./-]*)\``, "g"))];
  expect(paths.map(([, path]) => path).filter((path) => !existsSync(path) && !existsSync(join("src", path)))).toEqual(
    [],
  );
});
