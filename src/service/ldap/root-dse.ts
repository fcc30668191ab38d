import { PASSWORD_POLICY } from "../../ldap/protocol/password-policy.js";
import { MANAGE_DSA_IT_OID, PAGED_RESULTS, START_TLS_OID, WHO_AM_I_OID } from "../../ldap/protocol/requests.js";
import { encodeSearchEntry } from "../../ldap/protocol/response-encoder.js";
import type { Response } from "../../ldap/protocol/responses.js";
import { readEntry } from "../../ldap/protocol/responses.js";
import { standardSchema } from "../../ldap/schema/schema.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";

export const SUPPORTED_CONTROLS: readonly string[] = [PAGED_RESULTS, MANAGE_DSA_IT_OID, PASSWORD_POLICY];

export function extensionsOf({ offersTls }: { readonly offersTls: boolean }): string[] {
  return offersTls ? [WHO_AM_I_OID, START_TLS_OID] : [WHO_AM_I_OID];
}

/** The directory's root DSE, without what a client could not use through the listener. */
export function* narrowRootDse(response: Response, extensions: readonly string[]): Steps<Buffer> {
  if (response.body.fork().bytes().length > 0) return response.encoded;
  const { dn, attributes } = yield* readEntry({ ...response, body: response.body.fork() }, standardSchema);
  // It has none if only the names were asked for.
  if (attributes.length === 0) return response.encoded;
  function supported(name: string, values: string[]): string[] {
    switch (name.toLowerCase()) {
      case "supportedcontrol":
        return values.filter((oid) => SUPPORTED_CONTROLS.includes(oid));
      case "supportedextension":
        return [...extensions];
      case "supportedldapversion":
        return ["3"];
      case "supportedsaslmechanisms":
        return [];
      default:
        return values;
    }
  }
  const narrowed = attributes.map((attribute) => ({
    ...attribute,
    values: supported(attribute.name, attribute.values),
  }));
  return encodeSearchEntry({
    dn,
    attributes: narrowed.filter((each) => each.values.length + each.binaryValues.length > 0),
  });
}
