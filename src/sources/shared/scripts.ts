// The Lua scripts that run inside Redis. docs/reference/shared-format.md describes the keys and defines the terms.

/**
 * Loads the change log's state. It starts a new epoch, which invalidates every shared entry, if the state or the marks
 * were lost, or if another server now holds them and may lack the last changes.
 */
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

/** ARGV: `max_changes` and `max_marks`, then a notice and two marks (the second may be empty) for each change. */
export const PUBLISH = `${OPEN_LOG}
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

/**
 * ARGV: for each entry, its marks separated by spaces. Returns the epoch, the log's position, and for each entry the
 * position of the last change that may have affected it.
 */
export const CHECK = `${OPEN_LOG}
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
