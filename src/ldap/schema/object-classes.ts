// The standard object classes (RFC 4512, 4519, 4524, 2798, 2307): name, OID and superclass.
const CLASSES: readonly (readonly [name: string, oid: string, superclass?: string])[] = [
  ["top", "2.5.6.0"],
  ["alias", "2.5.6.1"],
  ["country", "2.5.6.2"],
  ["locality", "2.5.6.3"],
  ["organization", "2.5.6.4"],
  ["organizationalunit", "2.5.6.5"],
  ["person", "2.5.6.6"],
  ["organizationalperson", "2.5.6.7", "person"],
  ["organizationalrole", "2.5.6.8"],
  ["groupofnames", "2.5.6.9"],
  ["residentialperson", "2.5.6.10", "person"],
  ["applicationprocess", "2.5.6.11"],
  ["device", "2.5.6.14"],
  ["groupofuniquenames", "2.5.6.17"],
  ["inetorgperson", "2.16.840.1.113730.3.2.2", "organizationalperson"],
  ["pilotperson", "0.9.2342.19200300.100.4.4", "person"],
  ["account", "0.9.2342.19200300.100.4.5"],
  ["document", "0.9.2342.19200300.100.4.6"],
  ["room", "0.9.2342.19200300.100.4.7"],
  ["domain", "0.9.2342.19200300.100.4.13"],
  ["rfc822localpart", "0.9.2342.19200300.100.4.14", "domain"],
  ["dnsdomain", "0.9.2342.19200300.100.4.15", "domain"],
  ["friendlycountry", "0.9.2342.19200300.100.4.18", "country"],
  ["simplesecurityobject", "0.9.2342.19200300.100.4.19"],
  ["dcobject", "1.3.6.1.4.1.1466.344"],
  ["uidobject", "1.3.6.1.1.3.1"],
  ["extensibleobject", "1.3.6.1.4.1.1466.101.120.111"],
  ["posixaccount", "1.3.6.1.1.1.2.0"],
  ["shadowaccount", "1.3.6.1.1.1.2.1"],
  ["posixgroup", "1.3.6.1.1.1.2.2"],
  ["nisnetgroup", "1.3.6.1.1.1.2.8"],
  ["openldapperson", "1.3.6.1.4.1.4203.1.4.5", "inetorgperson"],
];

const NAME_BY_OID = new Map(CLASSES.map(([name, oid]) => [oid, name]));
const SUPERCLASS_BY_NAME = new Map(CLASSES.map(([name, , superclass]) => [name, superclass]));

/** The lower-case name of a class given by name or OID. */
export function objectClassName(nameOrOid: string): string {
  return NAME_BY_OID.get(nameOrOid) ?? nameOrOid.toLowerCase();
}

/** An entry belongs to these too, whether or not it lists them. */
export function superclassesOf(name: string): string[] {
  const superclass = SUPERCLASS_BY_NAME.get(name);
  return superclass === undefined ? ["top"] : [superclass, ...superclassesOf(superclass)];
}
