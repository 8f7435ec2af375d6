-- Runs on the listener where caches ask for each other's copies. It takes the key out of
-- an ask's hint, and lets nothing come back but a whole copy that has some life left.
--
-- A hint is fields between tabs: the pool, and then for each part of the key, how to read
-- it and the text to read it from. internal/snapshot/hint.go writes it.

local HINT, ASK, COPY = "x-ringkeeper-handoff", "x-ringkeeper-ask", "x-ringkeeper-copy"
local PROTOCOL = "x-ringkeeper-protocol"
-- nginx stores this header with a response, and never shows it to a client.
local NGINX_STAMP = "x-pad"
-- nginx holds its client until it has the whole copy.
local MAX_NGINX_COPY = 256 * 1024 * 1024
-- This must be under the listener's buffer limit.
local MAX_BUFFERED = 4 * 1024 * 1024
-- The namespace of the metadata that says when an ask began, by our clock and by nginx's.
local METADATA = "ringkeeper.handoff"

local function key_part(how, text)
  local kind, name = how:match("^(%l+):?(.*)$")
  if kind == "query" then
    return parameter(text:match("%?(.*)") or "", name)
  elseif kind == "cookie" then
    text = cookie_in(text, name)
  elseif kind == "host" then
    text = without_port(text)
  elseif kind == "path" then
    text = text:match("^[^?]*")
  end
  return text ~= "" and text or nil
end

function envoy_on_request(handle)
  local headers = handle:headers()
  local parts = (headers:get(HINT) or ""):match("^[^\t]*(.*)$")
  local index = 0
  for how, text in parts:gmatch("\t([^\t]+)\t?([^\t]*)") do
    local value = key_part(how, text)
    if value then
      headers:replace("x-ringkeeper-key-" .. index, value)
    end
    index = index + 1
  end
  if not headers:get(ASK) then
    headers:add(ASK, "unknown") -- a source must never take this for a client's request
  end
  handle:streamInfo():dynamicMetadata():set(METADATA, "began", handle:timestamp())
  handle:streamInfo():dynamicMetadata():set(METADATA, "asker_time", (headers:get(PROTOCOL) or ""):match(" ([%d.]+)$") or "")
  handle:clearRouteCache() -- so that the key also picks the child of a compound pool
end

local MONTHS = { Jan = 1, Feb = 2, Mar = 3, Apr = 4, May = 5, Jun = 6, Jul = 7, Aug = 8, Sep = 9, Oct = 10, Nov = 11, Dec = 12 }

-- Returns the Unix time of a date such as "Sun, 06 Nov 1994 08:49:37 GMT", or nil.
local function parse_date(text)
  local day, name, year, hour, minute, second = text:match("^%a+, (%d+) (%a+) (%d+) (%d+):(%d+):(%d+) GMT$")
  local month = MONTHS[name]
  if not month then
    return nil
  end
  -- In years that begin in March, the leap day comes last.
  year = year - (month < 3 and 1 or 0)
  local leap_days = math.floor(year / 4) - math.floor(year / 100) + math.floor(year / 400)
  local day_of_year = math.floor((153 * ((month + 9) % 12) + 2) / 5) + day - 1
  local days = 365 * year + leap_days + day_of_year - 719468
  return ((days * 24 + hour) * 60 + minute) * 60 + second
end

-- Returns when a response's own headers have nginx expire it, or nil if they do not say.
local function stated_expiry(headers, date)
  local accel = headers:get("x-accel-expires")
  if accel then
    local absolute, seconds = accel:match("^(@?)(%d+)$")
    return seconds and seconds + (absolute == "@" and 0 or date) or 0
  end
  local control = (headers:get("cache-control") or ""):lower()
  local seconds = control:match("s%-maxage=(%d+)") or control:match("max%-age=(%d+)")
  if seconds then
    return date + seconds
  end
  local expires = headers:get("expires")
  return expires and (parse_date(expires) or 0)
end

-- nginx does not tell how long a copy has left. It counts from when it stored the copy, which
-- was no earlier than the copy's Date. `valid` is the longest that it keeps any, or 0 if that is not known.
local function nginx_expiry(headers, valid, date_text)
  local date = parse_date(date_text)
  if not date then
    return nil
  end
  local stated = stated_expiry(headers, date)
  if valid == 0 then
    return stated
  end
  return headers:get(":status") == "200" and math.min(stated or math.huge, date + valid) or nil
end

-- nginx stores a copy once it has all of it, even if a purge has come and gone meanwhile. A purge
-- waits only so long for asks in flight, so the route of a pool with purges sets a time limit.
local function may_have_missed_a_purge(handle)
  local limit = handle:filterContext():get("copy_timeout_ms")
  local began = handle:streamInfo():dynamicMetadata():get(METADATA).began
  return limit ~= nil and handle:timestamp() - began > limit
end

-- A copy that nginx took just now may have escaped a purge. Both times are by that nginx's clock.
local function is_too_young(handle, headers)
  local min_age = handle:filterContext():get("min_age_s")
  local taken, now = (headers:get(NGINX_STAMP) or ""):match("^ringkeeper (%d+%.%d+) .-(%d+%.%d+)$")
  return min_age ~= nil and taken ~= nil and now - taken < min_age
end

-- Reports whether a response is a copy that may be stored. For nginx, it also says until when.
local function accept(handle)
  local headers = handle:headers()
  local copy, status = headers:get(COPY), tonumber(headers:get(":status"))
  if not copy or status == 206 or status == 304 or status >= 500 then
    return false
  end
  local state, valid, date = copy:match("^nginx (%u*) (%d+) ?(.*)$")
  if not state then
    return true
  end
  local expiry = state == "HIT" and nginx_expiry(headers, tonumber(valid), date)
  local size = tonumber(headers:get("content-length") or 0)
  if not expiry or expiry * 1000 <= handle:timestamp() or size > MAX_NGINX_COPY or is_too_young(handle, headers) then
    return false
  end
  if size <= MAX_BUFFERED then
    handle:body() -- nginx drops its client if a copy fails once its headers have come
    headers = handle:headers() -- Envoy invalidates the old object while the script waits for the body
  end
  if may_have_missed_a_purge(handle) then
    return false
  end
  headers:remove(COPY)
  headers:replace(NGINX_STAMP, "ringkeeper " .. handle:streamInfo():dynamicMetadata():get(METADATA).asker_time)
  headers:replace("x-accel-expires", string.format("@%d", math.min(expiry, 2 ^ 31 - 1)))
  return true
end

function envoy_on_response(handle)
  if accept(handle) then
    return
  end
  local headers = handle:headers()
  headers:remove(COPY)
  headers:remove("x-accel-expires")
  if headers:get(":status") ~= "403" then
    headers:replace(":status", "504")
  end
end
