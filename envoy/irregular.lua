-- Handles the few requests that Envoy would get wrong by itself. Only they reach
-- this script; internal/snapshot/irregular.go picks them out.

local NAMESPACE = "ringkeeper.irregular"
-- The listener adds this to an answer of its own that Envoy has turned into gRPC.
local MEANT_STATUS = "x-ringkeeper-status"

local default_port = { http = ":80$", https = ":443$" }

-- Lower-cases the host and drops its default port, so that every spelling has
-- one owner and one copy in the cache.
local function canonical_host(headers)
  local host = headers:get(":authority"):lower()
  local port = default_port[headers:get(":scheme")] or default_port.http
  local found
  repeat
    host, found = host:gsub(port, "")
  until found == 0
  return host
end

function envoy_on_request(handle)
  local headers = handle:headers()
  headers:replace(":authority", canonical_host(headers))

  -- Noted here, since a header rule may remove the content type. With any value,
  -- the note also keeps the request from being picked out again.
  local claims_grpc = (headers:get("content-type") or ""):find("^application/grpc") ~= nil
  handle:streamInfo():dynamicMetadata():set(NAMESPACE, "claims_grpc", claims_grpc)
  handle:clearRouteCache()
end

function envoy_on_response(handle)
  local headers = handle:headers()
  local status = headers:get(MEANT_STATUS)
  if not status then
    return
  end
  headers:remove(MEANT_STATUS)
  if headers:get("grpc-status") and status:find("^[2-5]%d%d$") then
    headers:replace(":status", status)
    headers:remove("content-type")
    headers:remove("grpc-status")
    headers:remove("grpc-message")
  end
end
