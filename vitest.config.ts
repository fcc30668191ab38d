import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/support/seed.ts"],
    maxWorkers: "100%",
    // Only a guard against hangs: no test measures time.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
