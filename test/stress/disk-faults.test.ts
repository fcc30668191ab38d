import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, rmSync, statfsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { levelDbStore } from "../cache/stores/disk/level-db-store.js";
import { Crasher } from "../history/crasher.js";
import { BOUND_BY_MODES, canBindByModes, chmodAll, DAMAGES, modalDir, smallDisk } from "../history/disk-faults.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { IS_SHORT } from "../support/stress.js";

const timeout = 900_000;
const ENTRIES = IS_SHORT ? 2000 : 8000;
const SEGMENTS = /^d\/.*\.segment$/;
/** Which files are of each kind, and where in their order the one to damage is, if that matters. */
const FILES = {
  "first segment": [SEGMENTS, 0],
  "random segment": [SEGMENTS],
  "last segment": [SEGMENTS, -1],
  SEAL: [/^d\/.*SEAL$/],
  run: [/^\.ditcache\/run$/],
  "lock's CURRENT": [/^\.ditcache\/lock\/CURRENT$/],
};

function damage(crasher: Crasher, kind: string, how: string) {
  const [pattern, place] = FILES[kind];
  const files = readdirSync(crasher.dataDir, { recursive: true }).filter((file) => pattern.test(file));
  const file = files.sort().at(place ?? crasher.draw(files.length));
  DAMAGES[how](join(crasher.dataDir, file), (below) => crasher.draw(below));
}

/** A short run does one kind of damage in each test, and another in the next. */
function damagesFor(kind: string, shift: number) {
  const all = Object.keys(DAMAGES);
  return IS_SHORT ? [all[(Object.keys(FILES).indexOf(kind) + shift) % all.length]] : all;
}

async function filled(crasher = new Crasher()) {
  Object.assign(crasher, { entryCount: ENTRIES, preloads: IS_SHORT ? ["quick-retry.js"] : [] });
  await crasher.start();
  await crasher.refill();
  return crasher;
}

/** Enough to need new files. */
async function churn(crasher: Crasher) {
  for (const _ of range(IS_SHORT ? 3 : 8)) await crasher.write(1000);
}

async function expectInService(crasher: Crasher) {
  await crasher.refill();
  expect(await crasher.check()).toBeGreaterThan((7 / 8) * ENTRIES);
}

describe.each(Object.keys(FILES))("the %s file", { timeout }, (kind) => {
  test("is damaged between two runs", async () => {
    const crasher = await filled();
    for (const how of damagesFor(kind, 2)) {
      await crasher.killDuring("subtree");
      damage(crasher, kind, how);
      await crasher.start();
      await expectInService(crasher);
    }
  });

  test("is damaged while the sidecar runs", async () => {
    const crasher = await filled();
    for (const how of damagesFor(kind, 0)) {
      await crasher.check();
      await eventually(() => damage(crasher, kind, how));
      await crasher.check();
      await churn(crasher);
      await crasher.check();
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
      expect(await crasher.start()).toBeGreaterThan(ENTRIES / 8);
    },
  );
});

test("a disk that the level's own files have filled is put back in service", { timeout }, async ({ skip }) => {
  const disk = smallDisk("80m") ?? skip("this user cannot mount a disk");
  const crasher = await filled(new Crasher(disk));
  await crasher.kill();
  // As when a write that was never committed took the last of the space.
  const segment = join(disk, "d", "ditcache-1", "fffffffff.segment");
  expect(() => writeFileSync(segment, Buffer.alloc(2 ** 27))).toThrow(/ENOSPC/);
  await crasher.start();
  expect(statSync(segment, { throwIfNoEntry: false })).toBeUndefined();
  await expectInService(crasher);
});

test("a store of format 1 outlasts starts that have no room to convert it", { timeout }, async ({ skip }) => {
  const disk = smallDisk("16m") ?? skip("this user cannot mount a disk");
  const texts = range(300).map(() => randomBytes(7500).toString("base64"));
  cpSync((await levelDbStore(texts)).dataDir, disk, { recursive: true });
  const levels = [{ name: "d", type: "disk", persistent: true }];
  const start = () => startSidecar({ args: ["--data-dir", disk], levels });
  const filler = join(disk, "filler");
  for (const freeBytes of [0, 2 ** 21, 0, 8192, 0]) {
    rmSync(filler, { force: true });
    const { bavail, bsize } = statfsSync(disk);
    writeFileSync(filler, Buffer.alloc(bavail * bsize - freeBytes));
    await expect(start()).rejects.toThrow(/exited with 1:.*no space left on device.*Free some space/is);
  }
  rmSync(filler);
  const sidecar = await start();
  expect(await Promise.all(range(300).map((i) => sidecar.read(`o=${i}`)))).toEqual(texts);
});
