{{- $edge := (first .Values.envoy.service.ports).containerPort -}}
{{- $any := ternary "[::]" "0.0.0.0" .Values.ipv6 -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "ringkeeper.metadata" (list . "xds" "pools") | nindent 2 }}
data:
  {{- if .Values.poolFile }}
  pools.yaml: {{ toJson .Values.poolFile }}
  {{- else }}
  pools.yaml: |
    version: 1

    listeners:
      edge: "{{ $any }}:{{ $edge }}"
      {{- if .Values.varnish.enabled }}
      # The caches fetch through this one. Its client is the edge's client.
      back: {address: "{{ $any }}:8081", trusted_hops: 2}
      {{- end }}

    pools:
      origin:
        members: kubernetes://{{ .Values.origin.service }}.{{ .Values.origin.namespace | default .Release.Namespace }}:{{ .Values.origin.port }}
        {{- if .Values.varnish.enabled }}
        balance: least_request
      caches:
        members: kubernetes://{{ include "ringkeeper.name" (list . "varnish") }}.{{ .Release.Namespace }}:http
        checks: {path: /.ringkeeper/health, interval: 2s, fall: 2, rise: 2}
        recovery: {path: /.ringkeeper/health, interval: 2s, after: 2}
        timeouts: {receive: 45s} # longer than all the tries at the origin
        purge: {key: {headers: {X-Purge-Tag: "{key}"}}}
        handoff:
          address: "{{ $any }}:8090"
          for: {{ min 86400 (max 3600 (mul 4 .Values.varnish.handoffSeconds)) }}s
          {{- with .Values.varnish.handoffClients }}
          clients: {{ toJson . }}
          {{- end }}
        {{- end }}

    sites:
      {{- if .Values.varnish.enabled }}
      edge: {hosts: "*", listeners: edge, pool: caches}
      back: {hosts: "*", listeners: back, pool: origin}
      {{- else }}
      edge: {hosts: "*", pool: origin}
      {{- end }}
  {{- end }}
