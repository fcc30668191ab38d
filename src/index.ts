export * from "./client/index.js";
export { type DetachedSubtree, type DitItem, DitMap } from "./dit/dit-map.js";
export { LdapError } from "./ldap/ldap-error.js";
export { Schema } from "./ldap/schema/schema.js";
