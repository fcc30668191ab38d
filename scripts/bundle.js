// Replaces the compiler's dist/cli/ with a bundle of the command. Node.js spends more time on finding and linking
// hundreds of small modules than on running them. Each `import()` still gets files of its own, which load on demand.
import { readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { build } from "rolldown";

// Packages stay in node_modules, where they can be updated. zod is the exception: most of its 95 files go unused.
/** @type {(id: string) => boolean} */
const isExternal = (id) => id !== "zod" && !id.startsWith(".") && !isAbsolute(id);
const ZOD_LICENSE = `/*! This file includes zod.\n\n${readFileSync("node_modules/zod/LICENSE", "utf8")}*/`;

await build({
  input: "dist/cli/main.js",
  platform: "node",
  external: (id, importer) => importer !== undefined && isExternal(id),
  output: {
    // src/runtime/version.ts looks for package.json two folders above its own.
    dir: "dist/cli",
    cleanDir: true,
    // Keeps the comment that names each module, by which a stack trace leads back to the source.
    minify: false,
    postBanner: ({ moduleIds }) => (moduleIds.some((id) => /node_modules[\\/]zod[\\/]/.test(id)) ? ZOD_LICENSE : ""),
  },
});
