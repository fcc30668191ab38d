import { ResultRefusal } from "../../sources/directory/client/failures.js";
import { limitsGrant, readGrant } from "../../sources/directory/grants.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { SharedTier } from "../../sources/shared/shared-tier.js";
import type { Core } from "../core.js";
import { Service } from "../service.js";
import { type Census, takeCensus } from "./census.js";
import { checkFeed } from "./feed-check.js";
import { counted, type Finding, failed, ofHealth, ok, problemOf, skipped, warning } from "./finding.js";
import { checkMirror } from "./mirror-check.js";
import { checkServers } from "./server-checks.js";
import { checkUser } from "./user-check.js";

export interface Examination {
  /** It must have no shared tier, so that nothing which the checks read reaches Redis. Nothing may have been started. */
  readonly core: Core;
  readonly shared: SharedTier | undefined;
  readonly usesDisk: boolean;
  readonly userName: string | undefined;
}

/**
 * Starts a sidecar's own parts one at a time, and reports what each says of itself. The report therefore cannot disagree
 * with that of a running sidecar.
 */
export async function* examine({ core, shared, usesDisk, userName }: Examination): AsyncGenerator<Finding, void> {
  const { upstream } = core;
  const isReadable = upstream !== undefined && (yield* checkDirectory(core, upstream, usesDisk));
  if (upstream === undefined) yield skipped("connection", "there is no upstream section");

  await shared?.start();
  yield* shared
    ? ofHealth("redis", shared.health(), shared.warnings())
    : [skipped("redis", "there is no shared section")];

  if (userName === undefined) return;
  if (isReadable) yield await checkUser(core, upstream, new Service(core, undefined).identity, userName);
  else if (upstream !== undefined) yield skipped("user", "the directory cannot be read");
  else yield failed("user", { cause: "there is no directory to ask", advice: "add an upstream section" });
}

/** Returns whether the entries can be read. */
async function* checkDirectory(core: Core, upstream: Upstream, usesDisk: boolean): AsyncGenerator<Finding, boolean> {
  const { client, passwords, profile } = upstream;
  const servers = await checkServers(client.servers);
  yield* servers;
  if (passwords.warning !== undefined) yield warning("tls", passwords.warning);
  if (servers.some(({ outcome }) => outcome === "failed")) return false;

  const baseProblem = await profile.readOrFail().then(() => profile.problem, problemOf);
  yield baseProblem ? failed("base", baseProblem) : ok("base", `${upstream.base.text} can be read`);
  if (baseProblem !== undefined) return false;

  const census = yield* checkLimits(upstream);
  yield* await checkFeed(upstream);
  if (census !== undefined) yield* await checkMirror(core, upstream, census, usesDisk);
  return true;
}

/** Only a mirror needs to list all entries. The feed's own check shows whether the feed does. */
async function* checkLimits(upstream: Upstream): AsyncGenerator<Finding, Census | undefined> {
  const { grantFacts } = upstream.profile;
  const shortcoming = upstream.mirror === undefined ? warning : failed;
  try {
    const census = await takeCensus(upstream);
    const entries = counted(census.entryCount, "entry", "entries");
    if (census.isCut) {
      const cause = `the directory's size limit ends a search after ${entries}`;
      yield shortcoming("limits", { cause, advice: limitsGrant(grantFacts) });
    } else if (census.entryCount <= 1) {
      const cause = "the account sees no entry below base_dn";
      yield warning("limits", { cause, advice: `if there are some, ${readGrant(grantFacts)}` });
    } else {
      yield ok("limits", `one search can list all ${entries}`);
    }
    return census;
  } catch (error) {
    const { cause, advice } = problemOf(error);
    yield shortcoming("limits", {
      cause: `the entries cannot be listed: ${cause}`,
      advice: error instanceof ResultRefusal ? `${advice}; ${limitsGrant(grantFacts)}` : advice,
    });
    return undefined;
  }
}
