# The cache's side of pool {{.Pool}}. Printed by `xds cache-config varnish`; print it again rather than edit it.
# Include it after your backends and before your subroutines.

import std;
{{with .Handoff}}{{template "handoff.vcl" .}}
{{end}}{{with .Purge}}{{template "purge.vcl" .}}{{end -}}
