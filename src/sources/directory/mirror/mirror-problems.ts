import type { Problem } from "../../health.js";

/** The directory cannot be mirrored as things are, and trying again at once would not help. */
export class UnfitForMirror extends Error {
  constructor(readonly problem: Problem) {
    super(problem.cause);
  }
}

export const NO_ROOM: Problem = {
  cause: "the levels or the memory limit have too little room",
  advice: "raise the levels' limits or memory_limit, or narrow upstream.base_dn or upstream.attributes",
};

export const NO_LEVEL: Problem = {
  cause: "no level takes some entries",
  advice: "add a level without filters that has room for the largest entry",
};

export const SIZE_LIMIT: Problem = {
  cause: "the directory's size limit cut it short",
  advice:
    'lift the size limit for the account: on OpenLDAP, limits dn.exact="ACCOUNT" size=unlimited; on 389, nsSizeLimit: -1 and nsLookThroughLimit: -1 in its entry',
};

export const UNREADABLE_DN: Problem = {
  cause: "an entry has a DN that ditcache cannot read",
  advice: "check matching_rules, or use mode: on_demand",
};

export const TOO_MANY_EXCEPTIONS: Problem = {
  cause: "the directory has too many referrals, subentries or DNs that differ only in spelling",
  advice: "narrow upstream.base_dn, or use mode: on_demand",
};

export const HIDDEN_REFERRAL: Problem = {
  cause: "the directory refers to another server from a place that the account cannot see",
  advice: "let the account read the referral objects below base_dn",
};

export const NO_SCHEMA: Problem = {
  cause: "the directory's schema cannot be read, so searches with a filter go to the directory",
  advice: 'let the account read the subschema entry: on OpenLDAP, access to dn.base="cn=Subschema" by * read',
};

export const NO_BASE: Problem = {
  cause: "base_dn does not exist, or the account may not see it",
  advice: "check upstream.base_dn, and let the account read that entry",
};

export const TOO_SLOW: Problem = {
  cause: "there is no working change feed, and the entries expire before a load has renewed them",
  advice: "get the change feed to work, or raise upstream.ttl",
};

export const NOT_LOADED: Problem = {
  cause: "it has not been loaded yet",
  advice: "wait, provided that the directory works",
};
