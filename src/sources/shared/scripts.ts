// The Lua scripts that run inside Redis. docs/reference/shared-format.md describes the keys and defines the terms.
// None has a `#!lua` line with flags, because Redis 6.2 does not know those.

const PRELUDE = `
local state, marks, changes = KEYS[1], KEYS[2], KEYS[3]
local function text(number) return string.format('%.0f', number) end
local function keepAlive()
  for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, 86400) end
end
`;

/**
 * Finds out whether Redis is full, and lets the script write even so. Above `maxmemory`, Redis refuses only a script's
 * first write, and only if that can take memory. EXPIRE cannot, so everything after it is allowed.
 */
const START_WRITING = `
local probe = redis.pcall('HSET', state, 'probe', '')
local isFull = type(probe) == 'table'
if isFull and not string.find(probe.err, 'OOM') then return probe end
keepAlive()
`;

/**
 * Loads the change log's state. It starts a new epoch, which invalidates every shared entry, if the state or the marks
 * were lost, or if another server now holds them and may lack the last changes.
 */
const OPEN_LOG = `
local server = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)')
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local saved = redis.call('HMGET', state, 'epoch', 'server', 'position', 'floor', 'marks')
local epoch, position, floor = saved[1], tonumber(saved[3]) or 0, tonumber(saved[4])

local function save()
  redis.call('HSET', state, 'epoch', epoch, 'server', server, 'position', text(position), 'floor', text(floor),
    'marks', redis.call('ZCARD', marks))
end

if not epoch or saved[2] ~= server or tonumber(saved[5]) ~= redis.call('ZCARD', marks) then
  position = math.max(position + 2, now)
  epoch, floor = text(position) .. string.sub(server, 1, 8), position
  redis.call('UNLINK', marks, changes)
  redis.call('XADD', changes, text(position) .. '-0', 'epoch', epoch, 'notice', '')
  save()
  keepAlive()
end
local began = tonumber(string.sub(epoch, 1, -9)) or 0
local epochAgeMs = began > now and -1 or math.ceil((now - began) / 1000)
`;

/** The length that the stream and the marks may always reach, even in a full Redis. */
const RESERVE = 10_000;

// The next three scripts all return the epoch, the log's position and the epoch's age in milliseconds first.

/**
 * ARGV: `max_changes` and `max_marks`, then a notice and two marks (the second may be empty) for each change.
 *
 * Redis does not undo a script that fails halfway. The notices therefore come last: if they are refused, the position
 * has moved on without them, and the other sidecars take the gap as a reason to drop their entries.
 */
export const PUBLISH = `${PRELUDE}${START_WRITING}${OPEN_LOG}
local maxChanges, maxMarks = tonumber(ARGV[1]), tonumber(ARGV[2])
if isFull then
  maxChanges = math.min(maxChanges, ${RESERVE})
  maxMarks = math.min(maxMarks, math.max(redis.call('ZCARD', marks), ${RESERVE}))
end
local before = position
for i = 3, #ARGV, 3 do
  position = position + 1
  redis.call('ZADD', marks, text(position), ARGV[i + 1])
  if ARGV[i + 2] ~= '' then redis.call('ZADD', marks, text(position), ARGV[i + 2]) end
end
local excess = math.min(redis.call('ZCARD', marks) - maxMarks, 2000)
if excess > 0 then
  local forgotten = redis.call('ZPOPMIN', marks, excess)
  floor = math.max(floor, tonumber(forgotten[#forgotten]))
end
save()
for i = 3, #ARGV, 3 do
  local id = text(before + i / 3) .. '-0'
  redis.call('XADD', changes, 'MAXLEN', '~', text(maxChanges), id, 'epoch', epoch, 'notice', ARGV[i])
end
keepAlive()
return {epoch, position, epochAgeMs}
`;

/**
 * Fails whenever `PUBLISH` would, by trying its commands in forms that change nothing. Returns 1 last if Redis is full.
 * XADD has no such form: Redis 7 can be asked about it, and Redis 6.2 checks the ACL before it refuses the ID 0-0.
 */
export const HEARTBEAT = `${PRELUDE}${START_WRITING}${OPEN_LOG}
redis.call('ZADD', marks, 'XX', 0, '')
redis.call('ZPOPMIN', marks, 0)
if not (redis.acl_check_cmd and redis.acl_check_cmd('XADD', changes, '0-0', 'notice', '')) then
  local refusal = redis.pcall('XADD', changes, '0-0', 'notice', '')
  if not string.find(refusal.err, '0-0', 1, true) then return refusal end
end
return {epoch, position, epochAgeMs, isFull and 1 or 0}
`;

/**
 * ARGV: for each entry, its marks separated by spaces. Returns for each entry the position of the last change that may
 * have affected it.
 */
export const CHECK = `${PRELUDE}${OPEN_LOG}
local answer = {epoch, position, epochAgeMs}
for i, list in ipairs(ARGV) do
  local names, latest = {}, floor
  for name in string.gmatch(list, '%S+') do names[#names + 1] = name end
  for _, score in ipairs(redis.call('ZMSCORE', marks, unpack(names))) do
    if score then latest = math.max(latest, tonumber(score)) end
  end
  answer[i + 3] = latest
end
return answer
`;

/**
 * Turns the state into a string for ARGV[1] milliseconds, which makes every release's scripts fail on this server.
 * UNLINK comes first so that a full Redis allows it.
 */
export const FENCE = `
redis.call('UNLINK', KEYS[1])
redis.call('SET', KEYS[1], 'fenced', 'PX', ARGV[1])
`;

/**
 * ARGV: a record, its epoch, the position of the last change to its entry, and its lifetime in milliseconds. An
 * existing record is kept if it has the same epoch and already reflects that change.
 */
export const WRITE_RECORD = `
local epoch, position = string.match(redis.call('GETRANGE', KEYS[1], 0, 63), '^%d+ (%S+) (%d+) ')
if epoch == ARGV[2] and tonumber(position) >= tonumber(ARGV[3]) then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[4])
return 1
`;
