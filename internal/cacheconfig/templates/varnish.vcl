# The cache's side of pool {{.Pool}}. Printed by `xds cache-config varnish`; print it again rather than edit it.
# Include it after your backends and before your subroutines, in the top file and in each label.
# It needs Varnish 7.1 or later, with `vcl 4.0;` or `vcl 4.1;`. It does not compile on 6.0 LTS.

import std;
{{with .Handoff}}{{template "handoff.vcl" .}}
{{end}}{{with .Purge}}{{template "purge.vcl" .}}{{end -}}
