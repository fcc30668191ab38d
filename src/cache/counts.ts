const REMOVAL_CAUSES = [
  "evicted",
  "expired",
  "replaced",
  "removed",
  "cleared",
  "low_memory",
  "reconfigured",
  "damaged",
] as const;
export type RemovalCause = (typeof REMOVAL_CAUSES)[number];

const PUT_OUTCOMES = ["stored", "filtered", "no_room", "already_present", "outdated"] as const;
export type PutOutcome = (typeof PUT_OUTCOMES)[number];

/** These are kept by the level's name, so they survive a reconfiguration. */
export class LevelCounts {
  hits = 0;
  /** Reads that missed every level while this one was in service. */
  misses = 0;
  readonly removals: Record<RemovalCause, number> = zeroes(REMOVAL_CAUSES);
}

export class CacheCounts {
  hits = 0;
  misses = 0;
  readonly puts: Record<PutOutcome, number> = zeroes(PUT_OUTCOMES);
}

function zeroes<Name extends string>(names: readonly Name[]): Record<Name, number> {
  return Object.fromEntries(names.map((name) => [name, 0])) as Record<Name, number>;
}
