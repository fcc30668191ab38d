import type { Entry } from "../../src/ldap/entry.js";

const SYNTAX = "SYNTAX 1.3.6.1.4.1.1466.115.121.1";
const COSINE = "0.9.2342.19200300.100.1";
const TEXT = `EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch ${SYNTAX}.15`;
const ASCII = `EQUALITY caseIgnoreIA5Match SUBSTR caseIgnoreIA5SubstringsMatch ${SYNTAX}.26`;
const DN = `EQUALITY distinguishedNameMatch ${SYNTAX}.12`;

const ATTRIBUTE_TYPES = [
  `( 2.5.4.0 NAME 'objectClass' EQUALITY objectIdentifierMatch ${SYNTAX}.38 )`,
  `( 2.5.4.41 NAME 'name' ${TEXT} )`,
  "( 2.5.4.3 NAME ( 'cn' 'commonName' ) SUP name )",
  "( 2.5.4.4 NAME ( 'sn' 'surname' ) SUP name )",
  "( 2.5.4.10 NAME ( 'o' 'organizationName' ) SUP name )",
  "( 2.5.4.11 NAME ( 'ou' 'organizationalUnitName' ) SUP name )",
  `( 2.5.4.13 NAME 'description' ${TEXT} )`,
  `( ${COSINE}.1 NAME ( 'uid' 'userid' ) ${TEXT} )`,
  `( ${COSINE}.3 NAME ( 'mail' 'rfc822Mailbox' ) ${ASCII} )`,
  `( ${COSINE}.25 NAME ( 'dc' 'domainComponent' ) ${ASCII} SINGLE-VALUE )`,
  `( 2.16.840.1.113730.3.1.4 NAME 'employeeType' ${TEXT} )`,
  `( 2.5.4.49 NAME 'distinguishedName' ${DN} )`,
  "( 2.5.4.31 NAME 'member' SUP distinguishedName )",
  `( 2.5.4.50 NAME 'uniqueMember' EQUALITY uniqueMemberMatch ${SYNTAX}.34 )`,
  `( ${COSINE}.10 NAME 'manager' ${DN} )`,
  `( 1.2.840.113556.1.2.102 NAME 'memberOf' ${DN} NO-USER-MODIFICATION USAGE dSAOperation )`,
  `( 2.5.4.35 NAME 'userPassword' EQUALITY octetStringMatch ${SYNTAX}.40 )`,
  "( 1.3.6.1.1.16.4 NAME 'entryUUID' EQUALITY UUIDMatch ORDERING UUIDOrderingMatch SYNTAX 1.3.6.1.1.16.1 " +
    "SINGLE-VALUE NO-USER-MODIFICATION USAGE directoryOperation )",
];

const OBJECT_CLASSES = [
  "( 2.5.6.0 NAME 'top' ABSTRACT MUST objectClass )",
  "( 2.5.6.4 NAME 'organization' SUP top STRUCTURAL MUST o )",
  "( 2.5.6.5 NAME 'organizationalUnit' SUP top STRUCTURAL MUST ou )",
  "( 2.5.6.6 NAME 'person' SUP top STRUCTURAL MUST ( sn $ cn ) MAY ( userPassword $ description ) )",
  "( 2.5.6.7 NAME 'organizationalPerson' SUP person STRUCTURAL MAY ou )",
  "( 2.16.840.1.113730.3.2.2 NAME 'inetOrgPerson' SUP organizationalPerson STRUCTURAL " +
    "MAY ( uid $ mail $ manager $ employeeType ) )",
  "( 2.5.6.9 NAME 'groupOfNames' SUP top STRUCTURAL MUST ( member $ cn ) )",
  "( 2.5.6.17 NAME 'groupOfUniqueNames' SUP top STRUCTURAL MUST ( uniqueMember $ cn ) )",
  "( 0.9.2342.19200300.100.4.5 NAME 'account' SUP top STRUCTURAL MUST uid )",
  "( 0.9.2342.19200300.100.4.13 NAME 'domain' SUP top STRUCTURAL MUST dc )",
];

/** A small subschema entry, with the standard types and classes that model directories use. */
export const SUBSCHEMA: Entry = subschemaWith();

/** `SUBSCHEMA` with a site's own definitions added. */
export function subschemaWith(attributeTypes: string[] = [], objectClasses: string[] = []): Entry {
  return {
    dn: "cn=Subschema",
    attributes: [
      { name: "attributeTypes", values: [...ATTRIBUTE_TYPES, ...attributeTypes], binaryValues: [] },
      { name: "objectClasses", values: [...OBJECT_CLASSES, ...objectClasses], binaryValues: [] },
    ],
  };
}
