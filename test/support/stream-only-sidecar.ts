import type { Redis } from "ioredis";
import { marksOf } from "../../src/sources/shared/notice.js";
import { dnOf } from "./cache.js";

// The scripts of the last release without pub/sub, as they run in users' fleets. These texts never change.

const OPEN_LOG = `
local state, marks, changes = KEYS[1], KEYS[2], KEYS[3]
local function text(number) return string.format('%.0f', number) end
local server = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)')
local saved = redis.call('HMGET', state, 'epoch', 'server', 'position', 'floor', 'marks')
local epoch, position, floor = saved[1], tonumber(saved[3]) or 0, tonumber(saved[4])

local function save()
  redis.call('HSET', state, 'epoch', epoch, 'server', server, 'position', text(position), 'floor', text(floor),
    'marks', redis.call('ZCARD', marks))
end
local function keepAlive()
  for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, 86400) end
end

if not epoch or saved[2] ~= server or tonumber(saved[5]) ~= redis.call('ZCARD', marks) then
  local time = redis.call('TIME')
  position = math.max(position + 2, time[1] * 1000000 + time[2])
  epoch, floor = text(position) .. string.sub(server, 1, 8), position
  redis.call('UNLINK', marks, changes)
  redis.call('XADD', changes, text(position) .. '-0', 'epoch', epoch, 'notice', '')
  save()
  keepAlive()
end
`;

const PUBLISH = `${OPEN_LOG}
for i = 3, #ARGV, 3 do
  position = position + 1
  redis.call('XADD', changes, 'MAXLEN', '~', ARGV[1], text(position) .. '-0', 'epoch', epoch, 'notice', ARGV[i])
  redis.call('ZADD', marks, text(position), ARGV[i + 1])
  if ARGV[i + 2] ~= '' then redis.call('ZADD', marks, text(position), ARGV[i + 2]) end
end
local excess = math.min(redis.call('ZCARD', marks) - tonumber(ARGV[2]), 2000)
if excess > 0 then
  local forgotten = redis.call('ZPOPMIN', marks, excess)
  floor = math.max(floor, tonumber(forgotten[#forgotten]))
end
save()
keepAlive()
return {epoch, position}
`;

const CHECK = `${OPEN_LOG}
local answer = {epoch, position}
for i, list in ipairs(ARGV) do
  local names, latest = {}, floor
  for name in string.gmatch(list, '%S+') do names[#names + 1] = name end
  for _, score in ipairs(redis.call('ZMSCORE', marks, unpack(names))) do
    if score then latest = math.max(latest, tonumber(score)) end
  end
  answer[i + 2] = latest
end
if #ARGV == 0 then keepAlive() end
return answer
`;

const KEYS = ["state", "marks", "changes"].map((name) => `ditcache:v1:{default}:${name}`);

/** Sends Redis the commands that a sidecar of that release sends, one step at a time. */
export async function joinAsStreamOnly(redis: Redis) {
  const heartbeat = () => redis.eval(CHECK, 3, ...KEYS);
  let [epoch, position] = await heartbeat();
  return {
    heartbeat,
    async remove(dn: string) {
      const notice = JSON.stringify({ format: 1, from: "released", type: "removed", dn });
      await redis.eval(PUBLISH, 3, ...KEYS, 100_000, 1_000_000, notice, ...marksOf({ type: "removed", dn: dnOf(dn) }));
    },
    /** The notices since the last call. It throws where that release would drop all its entries. */
    async read() {
      const reply = await redis.xread("COUNT", 500, "BLOCK", 1, "STREAMS", KEYS[2], `${position}-0`);
      return (reply?.[0][1] ?? []).map(([id, [, itsEpoch, , notice]]) => {
        if (itsEpoch !== epoch || Number.parseInt(id, 10) !== ++position) throw new Error("some changes are missing");
        return JSON.parse(notice);
      });
    },
  };
}
