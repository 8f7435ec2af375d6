// Package envoy holds what runs on Envoy's side: the bootstrap and the Lua
// filters. The scripts are fixed; their settings reach them as data.
package envoy

import _ "embed" // for the scripts

// ServerCluster is the bootstrap's name for us. Proxies send their reports to it.
const ServerCluster = "ringkeeper/xds"

// HostScript gives a request's host its one spelling.
//
//go:embed host.lua
var HostScript string
