import { execFileSync } from "node:child_process";
import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Crasher } from "../history/crasher.js";
import { BOUND_BY_MODES, canBindByModes, chmodAll, DAMAGES, modalDir, smallDisk } from "../history/disk-faults.js";
import { eventually, range } from "../support/sidecar.js";

const timeout = 900_000;
const FILES = {
  log: /^d\/.*\.log$/,
  table: /^d\/.*\.ldb$/,
  MANIFEST: /^d\/.*MANIFEST/,
  CURRENT: /^d\/.*CURRENT$/,
  SEAL: /^d\/.*SEAL$/,
  run: /^\.ditcache\/run$/,
  "lock's CURRENT": /^\.ditcache\/lock\/CURRENT$/,
};

function damage(crasher: Crasher, kind: string, how: string) {
  const files = readdirSync(crasher.dataDir, { recursive: true }).filter((file) => FILES[kind].test(file));
  DAMAGES[how](join(crasher.dataDir, files[crasher.draw(files.length)]), (below) => crasher.draw(below));
}

async function filled(crasher = new Crasher()) {
  await crasher.start();
  await crasher.refill();
  return crasher;
}

/** Enough to need new files. */
async function churn(crasher: Crasher) {
  for (const _ of range(8)) await crasher.write(1000);
}

async function expectInService(crasher: Crasher) {
  await crasher.refill();
  expect(await crasher.check()).toBeGreaterThan(7000);
}

describe.each(Object.keys(FILES))("the %s file", { timeout }, (kind) => {
  test("is damaged between two runs", async () => {
    const crasher = await filled();
    for (const how of Object.keys(DAMAGES)) {
      await crasher.killDuring("subtree");
      damage(crasher, kind, how);
      await crasher.start();
      await expectInService(crasher);
    }
  });

  test("is damaged while the sidecar runs", async () => {
    const crasher = await filled();
    for (const how of Object.keys(DAMAGES)) {
      await crasher.check();
      await eventually(() => damage(crasher, kind, how));
      try {
        await crasher.check();
        await churn(crasher);
        await crasher.check();
      } catch (error) {
        // LevelDB maps its tables and trusts their bytes, so these may end the process. Nothing else may.
        if (kind !== "table" || error.name === "AssertionError") throw error;
        await crasher.sidecar.exited;
        console.log(`a table ${how} ended the process with ${crasher.sidecar.child.signalCode}`);
      }
      await crasher.kill();
      await crasher.start();
      await expectInService(crasher);
    }
  });
});

/** Each makes a sidecar on a disk that can be made to refuse writes, or nothing if this machine has no means to. */
const OUTAGES = {
  full() {
    const disk = smallDisk("80m");
    if (disk === undefined) return undefined;
    const filler = join(disk, "filler");
    return {
      crasher: new Crasher(disk),
      begin: () => expect(() => writeFileSync(filler, Buffer.alloc(2 ** 27))).toThrow(/ENOSPC/),
      end: () => rmSync(filler),
    };
  },
  "read-only"() {
    if (!canBindByModes) return undefined;
    const crasher = Object.assign(new Crasher(modalDir()), { wrapper: BOUND_BY_MODES });
    return {
      crasher,
      begin: () => eventually(() => chmodAll("a-w", crasher.dataDir)),
      end: () => eventually(() => chmodAll("u+w", crasher.dataDir)),
    };
  },
  "limited to empty files"() {
    const crasher = new Crasher();
    function limitTo(size: string) {
      crasher.wrapper = ["prlimit", `--fsize=${size}:`];
      if (!crasher.hasEnded) execFileSync("prlimit", [`--fsize=${size}:`, `--pid=${crasher.sidecar.child.pid}`]);
    }
    return { crasher, begin: () => limitTo("0"), end: () => limitTo("unlimited") };
  },
};

describe.runIf(process.platform === "linux").each(Object.keys(OUTAGES))("a disk that is %s", { timeout }, (kind) => {
  test.for(["from the start", "from the middle of a run"])(
    "%s brings nothing back, and recovers",
    async (when, { skip }) => {
      const { crasher, begin, end } = OUTAGES[kind]() ?? skip("this user cannot make such a disk");
      await filled(crasher);

      async function suffer() {
        if (when === "from the start") await crasher.kill();
        await begin();
        if (when === "from the start") await crasher.start();
        // With the old files out of reach, changes are refused. The model takes those as unanswered.
        await churn(crasher).catch((error) => expect(error.message).toMatch(/a restart could undo it/));
        await crasher.check();
        expect(crasher.warnings).not.toEqual([]);
      }

      await suffer();
      await crasher.kill();
      await end();
      await crasher.start();
      await expectInService(crasher);

      await suffer();
      await end();
      await eventually(async () => {
        await crasher.check();
        await expectInService(crasher);
      }, 120_000);
      expect(readdirSync(join(crasher.dataDir, "d"))).toHaveLength(1);
      await crasher.killDuring("subtree");
      expect(await crasher.start()).toBeGreaterThan(1000);
    },
  );
});

test("a disk that the level's own files have filled is put back in service", { timeout }, async ({ skip }) => {
  const disk = smallDisk("80m") ?? skip("this user cannot mount a disk");
  const crasher = await filled(new Crasher(disk));
  await crasher.kill();
  // As when a compaction took the last of the space.
  const table = join(disk, "d", "ditcache-1", "999999.ldb");
  expect(() => writeFileSync(table, Buffer.alloc(2 ** 27))).toThrow(/ENOSPC/);
  await crasher.start();
  expect(statSync(table, { throwIfNoEntry: false })).toBeUndefined();
  await expectInService(crasher);
});
