-- Reads the parts of a key as Envoy's hash policies do. This goes before the scripts that need it.

local function without_port(authority)
  return (authority:gsub(":[^:%]]*$", ""))
end

-- Returns the first value of a parameter, not decoded.
local function parameter(query, name)
  for pair in query:gmatch("[^&]+") do
    local key, value = pair:match("^([^=]*)=?(.*)$")
    if key == name then
      return value
    end
  end
end

-- Returns the first value of a cookie in one Cookie line, which may be empty.
local function cookie_in(line, name)
  for pair in line:gmatch("[^;]+") do
    local key, value = pair:match("^ *([^=]*)=(.*)$")
    if key == name then
      return value:match('^"(.*)"$') or value
    end
  end
end

