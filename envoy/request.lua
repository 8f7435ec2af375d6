-- Takes a request's key, and then changes what its member is sent. The route
-- gives these settings, each of which may be absent:
--
--   key          the parts to copy before they change: {header, kind, name}. The name of
--                a "match" is where to find it among the results
--   ignore_case  lower-case the path in the key
--   tidy         {drop, sort}: change the query in the key. Each of `drop` is a glob, as
--                the Lua patterns for what lies between its stars
--   rematch      match the route again, so that the key also picks the child pool
--   forward      "uri" or "path": send the URL as keyed, the latter with `query`
--   query        the names of the parameters to keep
--   rewrite      {result, fixed}: where to find each rewritten URL among the results,
--                and how many of its first bytes are the operator's own text
--   max_url      refuse a URL of more bytes than this
--   headers      rules: {conditions, changes, last}. A "copy" has its value among the results
--   filled       some header value has a {placeholder}
--   results      some pattern is run
--
-- Lua has no RE2, so an earlier filter runs the patterns and leaves the results
-- in metadata. A result that starts with MATCHED comes from a match.

local MATCHED = 1
local NONE = {}
-- How many servers in a row are assumed to decode a path.
local DECODINGS = 3

local TOO_LONG = { status = "414", body = "the URL is too long to rewrite\n" }
local TRAVERSAL = { status = "400", body = "the path has a .. segment\n" }

-- Settings are costly to convert, so they are kept by the id that the route gives.
local known, known_count = {}, 0

local function settings_of(handle)
  local context = handle:filterContext()
  local id = context:get("id")
  if id and not known[id] then
    if known_count >= 10000 then
      known, known_count = {}, 0
    end
    known[id], known_count = context:get("settings"), known_count + 1
  end
  return id and known[id]
end

local function cookie(headers, name)
  for i = 0, headers:getNumValues("cookie") - 1 do
    local value = cookie_in(headers:getAtIndex("cookie", i), name)
    if value then
      return value ~= "" and value or nil
    end
  end
end

-- Each piece has a fixed length, so taking its first place is enough, and no name can make this slow.
local function fits(name, pieces)
  local from = 1
  for _, piece in ipairs(pieces) do
    local _, last = name:find(piece, from)
    if not last then
      return false
    end
    from = last + 1
  end
  return true
end

local function in_order(a, b)
  return a.name < b.name or a.name == b.name and a.place < b.place
end

-- Returns a query, with its question mark, less its unwanted and empty parameters.
local function tidied(query, how)
  local kept = {}
  for pair in query:sub(2):gmatch("[^&]+") do
    local name, wanted = pair:match("^[^=]*"), true
    for _, glob in ipairs(how.drop or NONE) do
      wanted = wanted and not fits(name, glob)
    end
    if wanted then
      kept[#kept + 1] = { name = name, place = #kept, pair = pair }
    end
  end
  if how.sort then
    table.sort(kept, in_order)
  end
  for i, entry in ipairs(kept) do
    kept[i] = entry.pair
  end
  return #kept > 0 and "?" .. table.concat(kept, "&") or ""
end

-- Returns a refusal if the key cannot be read.
local function copy_key(headers, results, parts, path, query)
  for _, part in ipairs(parts) do
    local kind, value = part.kind, nil
    if kind == "uri" then
      value = path .. query
    elseif kind == "path" then
      value = path
    elseif kind == "host" then
      value = without_port(headers:get(":authority"))
    elseif kind == "query" then
      value = parameter(query:sub(2), part.name)
    elseif kind == "match" then
      local result = results[part.name]
      if not result then
        return TOO_LONG
      end
      value = result:byte() == MATCHED and result:sub(2)
    elseif kind == "cookie" then
      value = cookie(headers, part.name)
    else
      for i = 0, headers:getNumValues(part.name) - 1 do
        headers:add(part.header, headers:getAtIndex(part.name, i))
      end
    end
    if value then
      headers:add(part.header, value)
    end
  end
end

local function from_hex(digits)
  return string.char(tonumber(digits, 16))
end

-- Reports whether some server could read a ".." segment in a URL's path, past its
-- first `skip` bytes. internal/request/traversal.go has the same test.
local function traverses(uri, skip)
  local path = uri:match("^[^?]*"):sub(skip + 1)
  if not path:find("..", 1, true) and not path:find("[%%\t]") then
    return false
  end
  for _ = 1, DECODINGS do
    path = path:gsub("%%(%x%x)", from_hex)
  end
  -- Some servers take a backslash for a slash, and some URL parsers drop tabs and line ends.
  path = path:gsub("\\", "/"):gsub("[\t\r\n]", "")
  return (path .. "/"):find("/%.%. *[/;?#%z]") ~= nil
end

-- Returns the URL for the member, or nil and a refusal.
local function forwarded(settings, results, uri, path, query)
  if settings.max_url and #uri > settings.max_url then
    return nil, TOO_LONG
  end
  if settings.rewrite and traverses(uri, 0) then
    return nil, TRAVERSAL
  end
  for _, rewrite in ipairs(settings.rewrite or NONE) do
    local result = results[rewrite.result]
    if not result then
      return nil, TOO_LONG
    elseif result:byte() == MATCHED then
      local rewritten = "/" .. result:sub(result:sub(2, 2) == "/" and 3 or 2)
      -- The substitution can form a segment that the client's path did not have.
      if traverses(rewritten, rewrite.fixed) then
        return nil, TRAVERSAL
      end
      return rewritten
    end
  end
  if settings.forward == "uri" then
    return path .. query
  elseif settings.forward == "path" then
    local separator = "?"
    for _, name in ipairs(settings.query or NONE) do
      local value = parameter(query:sub(2), name)
      if value then
        path, separator = path .. separator .. name .. "=" .. value, "&"
      end
    end
    return path
  end
  return uri
end

local function passes(headers, results, condition)
  local test, wanted = condition.test, condition.value
  if test == "matches" then
    return (results[wanted] or ""):byte() == MATCHED
  end
  local value = headers:get(condition.header)
  if not value then
    return test == "absent"
  elseif test == "begins" then
    return value:sub(1, #wanted) == wanted
  end
  return test == "present" or test == "equals" and value == wanted
end

-- Every rule is judged on the client's request, before any has changed it.
local function change_headers(headers, results, rules, filled)
  local applying = {}
  for _, rule in ipairs(rules) do
    local applies = true
    for _, condition in ipairs(rule.conditions) do
      applies = applies and passes(headers, results, condition)
    end
    if applies then
      applying[#applying + 1] = rule
      if rule.last then
        break
      end
    end
  end
  if #applying == 0 then
    return
  end

  local fills = filled and { protocol = headers:get("x-forwarded-proto"), client_ip = headers:get("x-envoy-external-address") }
  for _, rule in ipairs(applying) do
    for _, change in ipairs(rule.changes) do
      local value = fills and change.value:gsub("{([%l_]+)}", fills) or change.value
      if change.verb == "copy" then
        headers:remove(change.header)
        if results[value] then
          headers:add(change.header, results[value])
        end
      elseif change.verb == "remove" then
        headers:remove(change.header)
      elseif change.verb == "set" then
        headers:replace(change.header, value)
      else
        headers:add(change.header, value)
      end
    end
  end
end

function envoy_on_request(handle)
  local settings = settings_of(handle)
  if not settings then
    return
  end
  local headers = handle:headers()
  local uri = headers:get(":path")
  local mark = uri:find("?", 1, true) or #uri + 1
  local path, query = uri:sub(1, mark - 1), uri:sub(mark)
  if settings.ignore_case then
    path = path:lower()
  end
  if settings.tidy then
    query = tidied(query, settings.tidy)
  end
  local results = NONE
  if settings.results then
    results = handle:streamInfo():dynamicMetadata():get("ringkeeper.regex") or NONE
  end

  local sent, refusal = forwarded(settings, results, uri, path, query)
  refusal = refusal or settings.key and copy_key(headers, results, settings.key, path, query)
  if refusal then
    return handle:respond({ [":status"] = refusal.status }, refusal.body)
  end
  if settings.rematch then
    handle:clearRouteCache()
    handle:metadata() -- matches now, while the request is still as it was sent
  end
  -- The client's URL, for the access log and the samples.
  handle:streamInfo():dynamicMetadata():set("ringkeeper", "original", headers:get(":authority") .. uri)
  if settings.headers then
    change_headers(headers, results, settings.headers, settings.filled)
  end
  if sent ~= uri then
    headers:replace(":path", sent)
  end
end
