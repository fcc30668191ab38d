import type { Dn } from "../../cache/record.js";
import { dnOrNone } from "../../cache/record.js";
import { judge } from "../../cache/search.js";
import { isAttributeDescription } from "../../ldap/attribute-description.js";
import { ancestorsOf, parentOf, ROOT_KEY } from "../../ldap/dn/dn.js";
import { compileFilterTree } from "../../ldap/filter/filter-compiler.js";
import type { CompareOperation, LdapRequest, SearchOperation } from "../../ldap/protocol/request-decoder.js";
import { MANAGE_DSA_IT_OID, PAGED_RESULTS } from "../../ldap/protocol/requests.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import {
  COMPARE_FALSE,
  COMPARE_TRUE,
  INVALID_DN_SYNTAX,
  NO_SUCH_ATTRIBUTE,
  NO_SUCH_OBJECT,
  PROTOCOL_ERROR,
  SIZE_LIMIT_EXCEEDED,
  SUCCESS,
  UNDEFINED_ATTRIBUTE_TYPE,
} from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { dnOfEncoded, encodeEntry } from "../../wire/encoded-entry.js";
import { ldapEntryOf } from "../../wire/ldap-entry.js";
import type { Core } from "../core.js";
import type { Search } from "../search.js";
import type { LdapCaller, Reply } from "./reply.js";
import { ownReply } from "./reply.js";
import { selectionOf } from "./selection.js";

const MAX_NAMING_CONTEXTS = 100;

/** Searches and compares when there is no directory, so that the entries held are all there is. */
export class HeldOperations {
  constructor(
    private readonly core: Pick<Core, "cache" | "schema">,
    private readonly searches: Search,
  ) {}

  *search(request: SearchOperation, caller: LdapCaller, extensions: readonly string[]): Steps<Reply> {
    const { scope, filter, sizeLimit, typesOnly } = request;
    const base = dnOrNone(request.base, this.core.schema);
    if (base === undefined) return ownReply(request, INVALID_DN_SYNTAX, "the base is not a DN");
    if (scope === undefined) return ownReply(request, PROTOCOL_ERROR, "the scope is not base, one level or subtree");
    const attributes = selectionOf(request);
    if (base.key === ROOT_KEY && scope === "base") {
      yield* caller.send(ldapEntryOf(yield* this.rootDse(attributes, extensions), typesOnly));
      return this.reply(request, SUCCESS);
    }
    if (base.key !== ROOT_KEY && !this.core.cache.fetched.hasAnyAtOrBelow(base.key)) return this.missing(request, base);

    // One more than the limit shows whether there were more.
    let count = 0;
    function* send(encoded: Uint8Array): Steps<void> {
      if (++count <= (sizeLimit || Infinity)) yield* caller.send(ldapEntryOf(encoded, typesOnly));
    }
    const query = { base, scope, filter, attributes, sizeLimit: sizeLimit && sizeLimit + 1, cacheOnly: true };
    const { stale } = yield* this.searches.run(query, caller, send);
    return { ...this.reply(request, count > (sizeLimit || Infinity) ? SIZE_LIMIT_EXCEEDED : SUCCESS), isStale: stale };
  }

  *compare(request: CompareOperation, { meter }: LdapCaller): Steps<Reply> {
    const { cache, schema } = this.core;
    const { attribute, value } = request;
    const dn = dnOrNone(request.dn, schema);
    if (dn === undefined) return ownReply(request, INVALID_DN_SYNTAX, "the name is not a DN");
    if (!isAttributeDescription(attribute))
      return ownReply(request, UNDEFINED_ATTRIBUTE_TYPE, "the attribute's name is not valid");
    const held = cache.get(dn.key);
    if (held === undefined) return this.missing(request, dn);
    const copy = Buffer.from(held.encoded);
    const has = yield* judge(yield* compileFilterTree({ kind: "present", attribute }, schema), copy, meter);
    const isEqual = yield* judge(yield* compileFilterTree({ kind: "equal", attribute, value }, schema), copy, meter);
    return this.reply(request, isEqual ? COMPARE_TRUE : has ? COMPARE_FALSE : NO_SUCH_ATTRIBUTE);
  }

  private *rootDse(selection: readonly string[], extensions: readonly string[]): Steps<Uint8Array> {
    const { cache, schema } = this.core;
    const tops: string[] = [];
    for (const held of cache.scan(ROOT_KEY, "subtree")) {
      const dn = held && dnOrNone(dnOfEncoded(held.encoded), schema);
      if (dn?.key && !cache.has(parentOf(dn.key)) && tops.push(dn.text) === MAX_NAMING_CONTEXTS) break;
      yield;
    }
    const all = {
      objectClass: ["top"],
      namingContexts: tops,
      supportedLDAPVersion: ["3"],
      supportedControl: [PAGED_RESULTS, MANAGE_DSA_IT_OID],
      supportedExtension: [...extensions],
    };
    const wanted = selection.map((name) => name.toLowerCase());
    const attributes = Object.entries(all)
      .filter(([name]) => wanted.includes(name.toLowerCase()) || wanted.includes(name === "objectClass" ? "*" : "+"))
      .flatMap(([name, values]) => (values.length > 0 ? [{ name, values, binaryValues: [] }] : []));
    return encodeEntry({ dn: "", attributes });
  }

  private missing(request: LdapRequest, { key }: Dn): Reply {
    const { fetched } = this.core.cache;
    const matched = ancestorsOf(key).map((above) => fetched.dnOf(above));
    return this.reply(request, NO_SUCH_OBJECT, matched.find((dn) => dn !== undefined)?.text);
  }

  private reply({ responseTag }: LdapRequest, code: number, matchedDn = ""): Reply {
    return { response: encodeResult(responseTag, { code, matchedDn }), answeredBy: "cache" };
  }
}
