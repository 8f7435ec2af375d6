{{/* The start of a policy on a component's pods, given (list $ COMPONENT). */}}
{{- define "ringkeeper.policy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "ringkeeper.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "ringkeeper.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
{{- end }}

{{/* A component's pods as a source of connections, given the same. */}}
{{- define "ringkeeper.peer" -}}
{{ dict "podSelector" (dict "matchLabels" (include "ringkeeper.selector" . | fromYaml)) | toJson }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{ include "ringkeeper.policy" (list . "xds") }}
    - ports: [{port: api}] # which the token protects
    - ports: [{port: xds}]
      from: [{{ include "ringkeeper.peer" (list . "envoy") }}]
{{- if .Values.varnish.enabled }}
---
{{ include "ringkeeper.policy" (list . "envoy") }}
    - ports: [{{ range .Values.envoy.service.ports }}{port: {{ .name }}}, {{ end }}]
    - ports: [{port: 8081}, {port: 8090}]
      from: [{{ include "ringkeeper.peer" (list . "varnish") }}]
---
{{ include "ringkeeper.policy" (list . "varnish") }}
    - from: [{{ include "ringkeeper.peer" (list . "envoy") }}, {{ include "ringkeeper.peer" (list . "xds") }}]
{{- end }}
{{- end }}
