// The Lua scripts that run inside Redis. docs/reference/shared-format.md describes the keys and defines the terms.
// None has a `#!lua` line with flags, because Redis 6.2 does not know those.

/**
 * For how many seconds a sidecar renews the log's keys. Releases without pub/sub renew them for a day with every
 * heartbeat, and that is the only trace that they leave. A sidecar that pushes its changes renews them for longer, so
 * a day or less to live shows that some sidecar does not push.
 */
const LIFE_S = { withoutPush: 86_400, withPush: 90_000 };

/** How long the fleet goes on reading the stream after the last trace of a sidecar that does not push. */
const STREAM_LEASE_S = 10;

/**
 * A batch with longer notices is pushed without them, and each sidecar reads it from the stream when it is ready.
 * Redis would otherwise hold a copy of a whole bulk load for every subscriber that is slow.
 */
const MAX_PUSH_BYTES = 16 * 1024;

/** ARGV[1] is the channel, or empty if this sidecar does not push. A refused push never fails a script. */
const PRELUDE = `
local state, marks, changes = KEYS[1], KEYS[2], KEYS[3]
local channel, pushRefusal = ARGV[1], ''
local function text(number) return string.format('%.0f', number) end
local function keepAlive()
  local life = channel == '' and '${LIFE_S.withoutPush}' or '${LIFE_S.withPush}'
  for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, life) end
end
local function push(message)
  if channel == '' then return end
  local reply = redis.pcall('PUBLISH', channel, message)
  if type(reply) == 'table' then
    channel, pushRefusal = '', reply.err
    keepAlive()
  end
end
`;

/**
 * Finds out whether Redis is full, and lets the script write even so. Above `maxmemory`, Redis refuses only a script's
 * first write, and only if that can take memory. EXPIRE cannot, so everything after it is allowed. It
 * notes the keys' time to live before it renews them.
 */
const START_WRITING = `
local lifeLeft = channel ~= '' and (tonumber(redis.pcall('TTL', state)) or 0)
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
local saved = redis.call('HMGET', state, 'epoch', 'server', 'position', 'floor', 'marks', 'streamUntil')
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
  push('')
end
local began = tonumber(string.sub(epoch, 1, -9)) or 0
local epochAgeMs = began > now and -1 or math.ceil((now - began) / 1000)
`;

/**
 * Makes the whole fleet read the stream while any sidecar does not push its changes. The empty push tells the
 * subscribers at once.
 */
const CHOOSE_DELIVERY = `
local mustReadStream = now < (tonumber(saved[6]) or 0)
if lifeLeft and lifeLeft >= 0 and lifeLeft <= ${LIFE_S.withoutPush} then
  redis.call('HSET', state, 'streamUntil', text(now + ${STREAM_LEASE_S} * 1000000))
  if not mustReadStream then push('') end
  mustReadStream = true
end
`;

/** The length that the stream and the marks may always reach, even in a full Redis. */
const RESERVE = 10_000;

// The next three scripts all take the channel first. They return the epoch, the log's position, the epoch's age in
// milliseconds and the error of a refused push (or "") first.

/**
 * More ARGV: `max_changes` and `max_marks`, then a notice and two marks (the second may be empty) for each change.
 *
 * Redis does not undo a script that fails halfway. The notices therefore come last: if they are refused, the position
 * has moved on without them, and the other sidecars take the gap as a reason to drop their entries.
 */
export const PUBLISH = `${PRELUDE}${START_WRITING}${OPEN_LOG}${CHOOSE_DELIVERY}
local maxChanges, maxMarks = tonumber(ARGV[2]), tonumber(ARGV[3])
if isFull then
  maxChanges = math.min(maxChanges, ${RESERVE})
  maxMarks = math.min(maxMarks, math.max(redis.call('ZCARD', marks), ${RESERVE}))
end
local before = position
for i = 4, #ARGV, 3 do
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
local lines, bytes = {epoch .. ' ' .. text(position)}, 0
for i = 4, #ARGV, 3 do
  local id = text(before + #lines) .. '-0'
  redis.call('XADD', changes, 'MAXLEN', '~', text(maxChanges), id, 'epoch', epoch, 'notice', ARGV[i])
  lines[#lines + 1], bytes = ARGV[i], bytes + #ARGV[i]
end
keepAlive()
push(bytes > ${MAX_PUSH_BYTES} and lines[1] or table.concat(lines, '\\n'))
return {epoch, position, epochAgeMs, pushRefusal}
`;

/**
 * Fails whenever `PUBLISH` would, by trying its commands in forms that change nothing.
 * XADD has no such form: Redis 7 can be asked about it, and Redis 6.2 checks the ACL before it refuses the ID 0-0.
 * Returns two flags last: whether Redis is full, and whether this sidecar must read the stream.
 */
export const HEARTBEAT = `${PRELUDE}${START_WRITING}${OPEN_LOG}${CHOOSE_DELIVERY}
redis.call('ZADD', marks, 'XX', 0, '')
redis.call('ZPOPMIN', marks, 0)
if not (redis.acl_check_cmd and redis.acl_check_cmd('XADD', changes, '0-0', 'notice', '')) then
  local refusal = redis.pcall('XADD', changes, '0-0', 'notice', '')
  if not string.find(refusal.err, '0-0', 1, true) then return refusal end
end
return {epoch, position, epochAgeMs, pushRefusal, isFull and 1 or 0, (mustReadStream or channel == '') and 1 or 0}
`;

/**
 * More ARGV: for each entry, its marks separated by spaces. Returns for each entry the position of the last change that
 * may have affected it.
 */
export const CHECK = `${PRELUDE}${OPEN_LOG}
local answer = {epoch, position, epochAgeMs, pushRefusal}
for i = 2, #ARGV do
  local names, latest = {}, floor
  for name in string.gmatch(ARGV[i], '%S+') do names[#names + 1] = name end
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
