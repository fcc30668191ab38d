// LDIF records for the `change` of a domain controller.

export const DOMAIN = "DC=example,DC=com";
/** Of every account. It meets a domain's default rules for complexity. */
export const PASSWORD = "Test-password-1";
/** Values of userAccountControl. */
export const ENABLED = 0x200;
export const DISABLED = 0x202;

type Value = string | number | Buffer;
export type Attributes = Record<string, Value | Value[]>;

function linesOf(attributes: Attributes): string {
  let text = "";
  for (const [name, values] of Object.entries(attributes)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      text += `${name}:: ${(Buffer.isBuffer(value) ? value : Buffer.from(String(value))).toString("base64")}\n`;
    }
  }
  return text;
}

/** A password as unicodePwd takes it. */
export const encodePassword = (password: string): Buffer => Buffer.from(`"${password}"`, "utf16le");

export const addEntry = (dn: string, attributes: Attributes): string => linesOf({ dn, ...attributes });

export const addUnit = (dn: string): string => addEntry(dn, { objectClass: "organizationalUnit" });

export function addUser(dn: string, sAMAccountName: string, attributes: Attributes = {}): string {
  const account = { sAMAccountName, userAccountControl: ENABLED, unicodePwd: encodePassword(PASSWORD) };
  return addEntry(dn, { objectClass: "user", ...account, ...attributes });
}

export function addGroup(dn: string, members: string[] = [], attributes: Attributes = {}): string {
  return addEntry(dn, { objectClass: "group", member: members, ...attributes });
}

export function modifyEntry(dn: string, operation: "add" | "delete" | "replace", attributes: Attributes): string {
  const parts = Object.entries(attributes).map(([name, values]) => {
    return `${operation}: ${name}\n${linesOf({ [name]: values })}-\n`;
  });
  return `${linesOf({ dn })}changetype: modify\n${parts.join("")}`;
}

export function renameEntry(dn: string, newrdn: string, newParent?: string): string {
  const move = linesOf({ newsuperior: newParent ?? [] });
  return `${linesOf({ dn })}changetype: modrdn\n${linesOf({ newrdn })}deleteoldrdn: 1\n${move}`;
}

export const deleteEntry = (dn: string): string => `${linesOf({ dn })}changetype: delete\n`;
