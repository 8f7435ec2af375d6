-- Lower-cases the host and drops its default port, so that every spelling has
-- one owner and one copy in the cache. Only requests that need it get here.
-- Changing the header makes Envoy match the routes again.

local default_port = { http = ":80$", https = ":443$" }

function envoy_on_request(handle)
  local headers = handle:headers()
  local host = headers:get(":authority"):lower()
  local port = default_port[headers:get(":scheme")] or default_port.http
  local found
  repeat
    host, found = host:gsub(port, "")
  until found == 0
  headers:replace(":authority", host)
end
