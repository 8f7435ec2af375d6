-- Changes the bytes that a GET asks of its member. The route gives part_size: the
-- most that one range may ask for, or 0 to ask for a whole file as a range.

local NAMESPACE = "ringkeeper.range"
-- Lua's numbers are exact up to this many digits.
local MAX_DIGITS = 15

-- Suffixes and lists of ranges pass as they are: cutting one would change where it starts.
local function shorten(headers, range, size)
  local first, last = range:lower():match("^bytes=%s*(%d+)%s*%-%s*(%d*)%s*$")
  if first and #first <= MAX_DIGITS then
    local limit = tonumber(first) + size - 1
    if last == "" or tonumber(last) > limit then
      headers:replace("range", string.format("bytes=%s-%.0f", first, limit))
    end
  end
end

function envoy_on_request(handle)
  local size, headers = handle:filterContext():get("part_size"), handle:headers()
  if not size or headers:get(":method") ~= "GET" or headers:get("upgrade") then
    return
  end
  local range = headers:get("range")
  if size > 0 and range then
    shorten(headers, range, size)
  elseif size == 0 and not range then
    headers:add("range", "bytes=0-")
    headers:remove("if-range") -- it meant nothing without a range
    handle:streamInfo():dynamicMetadata():set(NAMESPACE, "added", true)
  end
end

local function answer_without_body(handle, headers, status)
  headers:replace(":status", status)
  headers:replace("content-length", "0")
  for _, name in ipairs({ "content-range", "content-type", "content-encoding", "transfer-encoding" }) do
    headers:remove(name)
  end
  for chunk in handle:bodyChunks() do
    chunk:setBytes("")
  end
end

function envoy_on_response(handle)
  local headers = handle:headers()
  local status = headers:get(":status")
  if status ~= "206" and status ~= "416" or not handle:streamInfo():dynamicMetadata():get(NAMESPACE) then
    return
  end
  if status == "416" then -- only an empty file has no byte 0
    return answer_without_body(handle, headers, "200")
  end
  local last, length = (headers:get("content-range") or ""):lower():match("^bytes%s+0%-(%d+)/([%d*]+)$")
  if length == "*" or last and tonumber(last) + 1 == tonumber(length) then
    headers:replace(":status", "200")
    headers:remove("content-range")
  else -- a part must never pass for the whole
    headers:replace("cache-control", "no-store")
    answer_without_body(handle, headers, "502")
  end
end
