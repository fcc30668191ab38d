import { createHmac, randomBytes } from "node:crypto";
import { keyOrNone, ROOT_KEY } from "../../../ldap/dn/dn.js";
import { BerReader } from "../../../ldap/protocol/ber.js";
import { policyErrorOf } from "../../../ldap/protocol/password-policy.js";
import { resultCodeOf } from "../../../ldap/protocol/response-encoder.js";
import { isOverload, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { Clock } from "../../../runtime/clock.js";
import { isOutage, Refusal } from "../../../runtime/refusal.js";
import type { Age, Freshness } from "../freshness.js";
import type { ResultStore } from "../results/result-store.js";
import { tags } from "../results/tags.js";

export interface ReaderBindsDeps {
  readonly store: ResultStore;
  readonly freshness: Freshness;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** Remembers a salted hash of each reader's accepted password, until the reader's entry changes or `ttl` ends. */
export class ReaderBinds {
  private readonly salt = randomBytes(32);

  constructor(private readonly deps: ReaderBindsDeps) {}

  /**
   * Returns the directory's response, or how old the hash is that stands in for it. `reader` is the name in the
   * configuration, and `ask` sends the bind.
   */
  check(reader: string, password: Buffer, ask: () => Promise<Buffer>): Eventually<Buffer | "current" | "overdue"> {
    const { store, schema, clock } = this.deps;
    const id = `bind ${reader} ${createHmac("sha256", this.salt).update(password).digest("base64")}`;
    if (this.ageOf(id) === "current") return "current";
    const key = keyOrNone(reader, schema);
    const acceptedAt = clock.now();
    let hasAsked = false;
    async function askItself(): Promise<Buffer> {
      hasAsked = true;
      const response = await ask();
      if (isOverload({ code: resultCodeOf(response), diagnostic: "" }))
        throw new Refusal("unavailable", "the directory is busy");
      return response;
    }
    const fetching = store.fetch<Buffer, number>(id, {
      dependencies: {
        ...{ base: key ?? ROOT_KEY, scope: "base", types: [], filter: undefined },
        ...{ isIndirect: true, isLinked: false, changesSilently: true },
        // A name such as app@example.com does not say which entry it is.
        tags: [key === undefined ? tags.anything : tags.entry(key)],
      },
      ask: askItself,
      toKeep: (response) => (isPlainSuccess(response) ? { value: acceptedAt, tags: [], bytes: 0 } : undefined),
    });
    // Binds with one password share a request. Only its success holds for all: a refusal may be due to the first
    // client's spelling of the name, and each wrong password must count towards a lockout.
    const answer = fetching.then((response) => (hasAsked || isPlainSuccess(response) ? response : askItself()));
    return answer.catch((error: unknown) => {
      const hasOtherClientLeft = !hasAsked && error instanceof Refusal && error.code === "cancelled";
      if (hasOtherClientLeft) return this.check(reader, password, ask);
      if (!isOutage(error) || this.ageOf(id) === "expired") throw error;
      return "overdue";
    });
  }

  private ageOf(id: string): Age {
    return this.deps.freshness.unverifiedAgeOf(this.deps.store.get<number>(id) ?? -Infinity);
  }
}

/** A bind that comes with a demand to change the password must reach the directory each time. */
function isPlainSuccess(response: Buffer): boolean {
  const reader = new BerReader(response);
  reader.whole();
  const controls = reader.nextTag === undefined ? undefined : reader.enter(reader.nextTag);
  return resultCodeOf(response) === SUCCESS && policyErrorOf({ controls }) === undefined;
}
