// How an operator gives the account what it lacks, in the terms of each kind of server.

export type ServerKind = "openldap" | "389" | "active_directory";

export interface GrantFacts {
  readonly server: ServerKind;
  /** Undefined: anonymous. */
  readonly accountDn: string | undefined;
  /** The top of what the account must read. */
  readonly base: string;
}

export function limitsGrant({ server, accountDn }: GrantFacts): string {
  switch (server) {
    case "openldap":
      return `lift the account's size limit, which is 500 unless set: add 'limits ${slapdWho(accountDn)} size=unlimited time=unlimited' to slapd's database (olcLimits in cn=config)`;
    case "389":
      return `lift the account's size limit: on 389, set nsSizeLimit, nsLookThroughLimit and nsTimeLimit to -1 in ${accountDn ?? "the entry that nsslapd-anonlimitsdn names"}`;
    case "active_directory":
      return "raise MaxQueryDuration and MaxResultSetSize in the domain's LDAP policy, with ntdsutil";
  }
}

/** A sidecar without an account more likely lacks one than is meant to read a directory that is open to all. */
export function readGrant(facts: GrantFacts): string {
  const rule = readRule(facts);
  if (facts.accountDn !== undefined || facts.server === "active_directory") return rule;
  return `set upstream.bind_dn and upstream.bind_password_file, or, to let anyone read without a password, ${rule}`;
}

function readRule({ server, accountDn, base }: GrantFacts): string {
  switch (server) {
    case "openldap":
      return `put 'access to dn.subtree="${base}" by ${slapdWho(accountDn)} read by * break' before slapd's other rules, but after those that hide passwords (olcAccess in cn=config)`;
    case "389":
      return `on 389, add 'aci: ${readAci("userPassword || aci", accountDn)}' to ${base}`;
    case "active_directory":
      return `give the account Read on it and all below: dsacls "${base}" /I:T /G "${accountDn ?? "ACCOUNT"}:GR"`;
  }
}

export function slapdWho(accountDn: string | undefined): string {
  return accountDn === undefined ? "anonymous" : `dn.exact="${accountDn}"`;
}

export function readAci(exceptAttributes: string, accountDn: string | undefined): string {
  return `(targetattr!="${exceptAttributes}")(version 3.0; acl "ditcache"; allow (read, search, compare) userdn="ldap:///${accountDn ?? "anyone"}";)`;
}
