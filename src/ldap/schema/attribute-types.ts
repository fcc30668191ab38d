// The built-in attribute types: RFC 4512, 4519, 4523, 4524, 4530, 2798 and 2307, MIT Kerberos, sudo, Samba, OpenSSH
// and Active Directory. A type that ignores case and has one name needs no row, unless its OID should be known.

import type { MatchingRule } from "../matching-rule.js";
import { objectCategoryMatch, securityIdentifierMatch } from "./active-directory-rules.js";
import * as rules from "./standard-rules.js";

/** Whether "*" or "+" asks for an attribute. "both" is for those on which servers disagree. */
export type Usage = "user" | "operational" | "both";

export interface BuiltInType {
  /** In lower case: the usual name, then other names and the OID. */
  readonly names: readonly [string, ...string[]];
  readonly rule: MatchingRule;
  /** It comes earlier in the table. */
  readonly supertype?: string;
  readonly usage: Usage;
  readonly binary: boolean;
}

const COSINE = "0.9.2342.19200300.100.1";
const NETSCAPE = "2.16.840.1.113730.3.1";
const NIS = "1.3.6.1.1.1.1";
const KERBEROS = "2.16.840.1.113719.1.301";
const AD = "1.2.840.113556.1";

const OPERATIONAL = { usage: "operational" } as const;
const BINARY = { binary: true } as const;

/** `list` has a comma between types, and spaces between the names of one type. */
function types(rule: MatchingRule, list: string, traits: Partial<BuiltInType> = {}): BuiltInType[] {
  return list.split(",").map((row) => {
    const [name = "", ...others] = row.trim().toLowerCase().split(/\s+/);
    return { names: [name, ...others], rule, usage: "user", binary: false, ...traits };
  });
}

export const BUILT_IN_TYPES: readonly BuiltInType[] = [
  ...types(rules.objectClassMatch, "objectClass 2.5.4.0"),
  ...types(rules.objectClassMatch, "structuralObjectClass 2.5.21.9", OPERATIONAL),

  ...types(
    rules.caseIgnoreMatch,
    `name 2.5.4.41, serialNumber 2.5.4.5, street streetAddress 2.5.4.9, description 2.5.4.13,
    businessCategory 2.5.4.15, postalCode 2.5.4.17, postOfficeBox 2.5.4.18, physicalDeliveryOfficeName 2.5.4.19,
    destinationIndicator 2.5.4.27, dnQualifier 2.5.4.46, houseIdentifier 2.5.4.51, knowledgeInformation 2.5.4.2,
    searchGuide 2.5.4.14, enhancedSearchGuide 2.5.4.47, telexNumber 2.5.4.21, teletexTerminalIdentifier 2.5.4.22,
    preferredDeliveryMethod 2.5.4.28, email emailAddress pkcs9email 1.2.840.113549.1.9.1,
    uid userid ${COSINE}.1, mail rfc822Mailbox ${COSINE}.3, info ${COSINE}.4, drink favouriteDrink ${COSINE}.5,
    roomNumber ${COSINE}.6, userClass ${COSINE}.8, host ${COSINE}.9, documentIdentifier ${COSINE}.11,
    documentTitle ${COSINE}.12, documentVersion ${COSINE}.13, documentLocation ${COSINE}.15,
    dc domainComponent ${COSINE}.25, associatedDomain ${COSINE}.37, personalTitle ${COSINE}.40,
    co friendlyCountryName ${COSINE}.43, uniqueIdentifier ${COSINE}.44, organizationalStatus ${COSINE}.45,
    buildingName ${COSINE}.48, documentPublisher ${COSINE}.56,
    carLicense ${NETSCAPE}.1, departmentNumber ${NETSCAPE}.2, employeeNumber ${NETSCAPE}.3, employeeType ${NETSCAPE}.4,
    preferredLanguage ${NETSCAPE}.39, displayName ${NETSCAPE}.241,
    gecos ${NIS}.2, ipHostNumber ${NIS}.19, ipNetworkNumber ${NIS}.20, ipNetmaskNumber ${NIS}.21, macAddress ${NIS}.22,
    sAMAccountName ${AD}.4.221, userPrincipalName ${AD}.4.656, servicePrincipalName ${AD}.4.771,
    dNSHostName ${AD}.4.619, proxyAddresses ${AD}.2.210, department ${AD}.2.141, company ${AD}.2.146`,
  ),
  ...types(
    rules.caseIgnoreMatch,
    `cn commonName 2.5.4.3, sn surname 2.5.4.4, c countryName 2.5.4.6, l localityName 2.5.4.7,
    st stateOrProvinceName 2.5.4.8, o organizationName 2.5.4.10, ou organizationalUnitName 2.5.4.11, title 2.5.4.12,
    givenName gn 2.5.4.42, initials 2.5.4.43, generationQualifier 2.5.4.44, dmdName 2.5.4.54, pseudonym 2.5.4.65,
    ipServiceProtocol ${NIS}.16, nisMapName ${NIS}.26`,
    { supertype: "name" },
  ),
  ...types(rules.caseIgnoreMatch, "nsUniqueId, nsAccountLock, entryCSN, contextCSN", OPERATIONAL),

  ...types(
    rules.caseExactMatch,
    `labeledURI 1.3.6.1.4.1.250.1.57, homeDirectory ${NIS}.3, loginShell ${NIS}.4, memberUid ${NIS}.12,
    memberNisNetgroup ${NIS}.13, nisNetgroupTriple ${NIS}.14, bootParameter ${NIS}.23, bootFile ${NIS}.24,
    nisMapEntry ${NIS}.27, automountMapName ${NIS}.31, automountKey ${NIS}.32, automountInformation ${NIS}.33,
    krbPrincipalName ${KERBEROS}.4.1.1, krbCanonicalName 1.2.840.113554.1.4.1.6.1, krb5PrincipalName,
    sudoUser, sudoHost, sudoCommand, sudoRunAs, sudoRunAsUser, sudoRunAsGroup, sudoOption, unixHomeDirectory, memberURL`,
  ),

  ...types(rules.caseIgnoreListMatch, `postalAddress 2.5.4.16, homePostalAddress ${COSINE}.39`),
  ...types(rules.caseIgnoreListMatch, "registeredAddress 2.5.4.26", { supertype: "postaladdress" }),

  ...types(
    rules.telephoneNumberMatch,
    `telephoneNumber 2.5.4.20, facsimileTelephoneNumber fax 2.5.4.23, homePhone homeTelephoneNumber ${COSINE}.20,
    mobile mobileTelephoneNumber ${COSINE}.41, pager pagerTelephoneNumber ${COSINE}.42`,
  ),
  ...types(rules.numericStringMatch, "x121Address 2.5.4.24, internationalISDNNumber 2.5.4.25"),
  ...types(rules.bitStringMatch, "x500UniqueIdentifier 2.5.4.45"),
  ...types(rules.uuidMatch, "entryUUID 1.3.6.1.1.16.4", OPERATIONAL),

  ...types(
    rules.integerMatch,
    `uidNumber ${NIS}.0, gidNumber ${NIS}.1, shadowLastChange ${NIS}.5, shadowMin ${NIS}.6, shadowMax ${NIS}.7,
    shadowWarning ${NIS}.8, shadowInactive ${NIS}.9, shadowExpire ${NIS}.10, shadowFlag ${NIS}.11,
    ipServicePort ${NIS}.15, ipProtocolNumber ${NIS}.17, oncRpcNumber ${NIS}.18,
    krbTicketFlags, krbMaxTicketLife, krbMaxRenewableAge, krbLoginFailedCount, sudoOrder,
    sambaPwdLastSet, sambaPwdMustChange, sambaKickoffTime, sambaGroupType,
    userAccountControl ${AD}.4.8, groupType ${AD}.4.750, sAMAccountType ${AD}.4.302, primaryGroupID ${AD}.4.98,
    pwdLastSet ${AD}.4.96, accountExpires ${AD}.4.159, lockoutTime ${AD}.4.662, lastLogon ${AD}.4.52,
    lastLogonTimestamp ${AD}.4.1696, badPwdCount ${AD}.4.12, uSNCreated ${AD}.2.19, uSNChanged ${AD}.2.120,
    lastLogoff, badPasswordTime, logonCount, adminCount, instanceType, systemFlags, searchFlags, countryCode, codePage,
    trustAttributes, trustDirection, trustType, primaryGroupToken, msDS-SupportedEncryptionTypes,
    msDS-User-Account-Control-Computed, msDS-UserPasswordExpiryTimeComputed`,
  ),
  ...types(rules.integerMatch, "numSubordinates, governingStructureRule 2.5.21.10", OPERATIONAL),

  ...types(rules.booleanMatch, `isDeleted ${AD}.2.48, isRecycled, isCriticalSystemObject, showInAdvancedViewOnly`),
  ...types(rules.booleanMatch, "hasSubordinates 2.5.18.9, pwdReset", OPERATIONAL),

  ...types(
    rules.generalizedTimeMatch,
    `whenCreated ${AD}.2.2, whenChanged ${AD}.2.3, dSCorePropagationData, sudoNotBefore, sudoNotAfter,
    krbPrincipalExpiration, krbPasswordExpiration, krbLastPwdChange, krbLastSuccessfulAuth, krbLastFailedAuth`,
  ),
  ...types(
    rules.generalizedTimeMatch,
    `createTimestamp 2.5.18.1, modifyTimestamp 2.5.18.2, pwdChangedTime, pwdAccountLockedTime, pwdFailureTime,
    pwdLastSuccess, pwdStartTime, pwdEndTime, passwordExpirationTime`,
    OPERATIONAL,
  ),

  ...types(
    rules.distinguishedNameMatch,
    `distinguishedName 2.5.4.49, aliasedObjectName aliasedEntryName 2.5.4.1, manager ${COSINE}.10,
    documentAuthor ${COSINE}.14, secretary ${COSINE}.21, associatedName ${COSINE}.38, managedBy ${AD}.4.653,
    directReports, managedObjects, krbPwdPolicyReference, krbTicketPolicyReference`,
  ),
  ...types(rules.distinguishedNameMatch, "member 2.5.4.31, owner 2.5.4.32, roleOccupant 2.5.4.33, seeAlso 2.5.4.34", {
    supertype: "distinguishedname",
  }),
  ...types(rules.distinguishedNameMatch, `memberOf ${AD}.2.102`, { usage: "both" }),
  ...types(
    rules.distinguishedNameMatch,
    `creatorsName 2.5.18.3, modifiersName 2.5.18.4, subschemaSubentry 2.5.18.10, entryDN 1.3.6.1.1.20,
    namingContexts 1.3.6.1.4.1.1466.101.120.5, isMemberOf, nsRole, nsRoleDN, pwdPolicySubentry`,
    OPERATIONAL,
  ),
  ...types(rules.uniqueMemberMatch, "uniqueMember 2.5.4.50"),
  ...types(objectCategoryMatch, `objectCategory ${AD}.4.782`),

  // Compared byte for byte, but usually text.
  ...types(rules.octetStringMatch, "userPassword 2.5.4.35, sshPublicKey 1.3.6.1.4.1.24552.500.1.1.1.13"),
  ...types(
    rules.octetStringMatch,
    `userCertificate 2.5.4.36, cACertificate 2.5.4.37, authorityRevocationList 2.5.4.38,
    certificateRevocationList 2.5.4.39, crossCertificatePair 2.5.4.40, supportedAlgorithms 2.5.4.52,
    deltaRevocationList 2.5.4.53, photo ${COSINE}.7, audio ${COSINE}.55, jpegPhoto ${COSINE}.60,
    userSMIMECertificate ${NETSCAPE}.40, userPKCS12 ${NETSCAPE}.216, thumbnailPhoto ${NETSCAPE}.35,
    krbPrincipalKey, krbExtraData, krbMKey, krb5Key, objectGUID ${AD}.4.2, unicodePwd ${AD}.4.90, logonHours,
    nTSecurityDescriptor, mS-DS-ConsistencyGuid, msDS-GenerationId, msExchMailboxGuid, schemaIDGUID, dnsRecord`,
    BINARY,
  ),
  ...types(securityIdentifierMatch, `objectSid ${AD}.4.146, sIDHistory, tokenGroups, securityIdentifier`, BINARY),
];
