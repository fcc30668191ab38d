import type { LdapService } from "../service/ldap/ldap-service.js";
import { counter, type Metric, type Series } from "./metric.js";

export function ldapMetrics(ldap: LdapService | undefined): Metric[] {
  const series = [...(ldap?.operations.values() ?? [])].map(
    ({ operation, code, answeredBy, count }): Series<number> => [
      { operation, result: `${code}`, answered_by: answeredBy },
      count,
    ],
  );
  return [
    counter("ditcache.ldap.operations", "Operations of the LDAP listener", series),
    counter("ditcache.ldap.stale_answers", "LDAP answers that gRPC would have marked stale", ldap?.staleCount ?? 0),
  ];
}
