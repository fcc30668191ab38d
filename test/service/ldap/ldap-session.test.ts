import { expect, test } from "vitest";
import { decodeRequest } from "../../../src/ldap/protocol/request-decoder.js";
import { envelope } from "../../../src/ldap/protocol/requests.js";
import { encodeResult, resultCodeOf } from "../../../src/ldap/protocol/response-encoder.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { SliceScheduler } from "../../../src/runtime/async/slice-scheduler.js";
import { UNMETERED } from "../../../src/runtime/memory/meter.js";
import { LdapSession } from "../../../src/service/ldap/ldap-session.js";
import { ManualClock } from "../../support/manual-time.js";
import { bindRequest, paging, searchRequest } from "../../support/raw-ldap.js";

const success = { response: encodeResult(0x65, { code: 0 }), answeredBy: "cache" };

function open(backing, context) {
  const [clock, scheduler] = [new ManualClock(), new SliceScheduler()];
  const admit = () => ({ ...UNMETERED, close() {} });
  const session = new LdapSession(backing, { admit, ...context }, { clock, scheduler });
  const caller = { signal: new AbortController().signal, *send() {} };
  async function ask(request, control?) {
    const decoded = runToCompletion(decodeRequest(envelope(1, request, control)));
    const { response } = await scheduler.run(session.answer(decoded, caller));
    return { code: resultCodeOf(response), cookie: /ditcache:\w+/.exec(response.toString("latin1"))?.[0] };
  }
  return { clock, ask };
}

const held = {
  *search(_request, caller) {
    for (let i = 0; i < 5; i++) yield* caller.send(Buffer.alloc(1));
    return success;
  },
};

test.each([
  [false, "secret", 13],
  [true, "secret", 0],
  [true, "secret\0wrong", 49],
  [true, "\0", 49],
])("if mayTakePassword is %s, the password %j gets %i", async (mayTakePassword, password, code) => {
  const forwarded = [];
  const binding = {
    *bind(_request, given) {
      yield void forwarded.push(`${given}`);
      return [success, { kind: "user" }];
    },
  };
  const { ask } = open({ upstream: { client: {} }, binding }, { isLocal: false, mayTakePassword });
  expect((await ask(bindRequest("cn=a", password))).code).toBe(code);
  expect(forwarded).toEqual(code === 0 ? [password] : []);
  expect((await ask(bindRequest("", ""))).code).toBe(0);
});

test.each([
  [true, 0],
  [false, 50],
])("without a directory, if isLocal is %s, a search gets %i", async (isLocal, code) => {
  const { ask } = open({ held, isOpen: true }, { isLocal, mayTakePassword: true });
  expect((await ask(searchRequest("o=t"))).code).toBe(code);
});

test("a paged search ends five minutes after its last page", async () => {
  const { ask, clock } = open({ held, isOpen: true }, { isLocal: true });
  const { cookie } = await ask(searchRequest("o=t"), paging(1));
  const codes = [];
  for (const ms of [299_999, 299_999, 300_000]) {
    clock.advance(ms);
    codes.push((await ask(searchRequest("o=t"), paging(1, cookie))).code);
  }
  expect(codes).toEqual([0, 0, 53]);
});
