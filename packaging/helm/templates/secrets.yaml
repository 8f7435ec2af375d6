{{- /* What is generated here is read back on an upgrade, so that it stays the same. */ -}}
{{- if not .Values.xds.tokenSecret }}
{{- $stored := lookup "v1" "Secret" .Release.Namespace (include "ringkeeper.tokenSecret" .) }}
apiVersion: v1
kind: Secret
metadata: {{- include "ringkeeper.metadata" (list . "xds" "token") | nindent 2 }}
data:
  token: {{ dig "data" "token" (randAlphaNum 40 | b64enc) $stored }}
{{- end }}

{{- if ne (empty .Values.tls.serverSecret) (empty .Values.tls.proxySecret) }}
{{- fail "give both tls.serverSecret and tls.proxySecret, or neither" }}
{{- else if not .Values.tls.serverSecret }}
{{- $data := dict }}
{{- range list "xds" "envoy" }}
{{- $_ := set $data . (lookup "v1" "Secret" $.Release.Namespace (include "ringkeeper.name" (list $ (print . "-tls")))).data }}
{{- end }}
{{- if not (and $data.xds $data.envoy) }}
{{- $authority := genCA "Ringkeeper" 3650 }}
{{- range list "xds" "envoy" }}
{{- $issued := genSignedCert . nil (list (include "ringkeeper.host" (list $ .))) 3650 $authority }}
{{- $_ := set $data . (dict "tls.crt" (b64enc $issued.Cert) "tls.key" (b64enc $issued.Key) "ca.crt" (b64enc $authority.Cert)) }}
{{- end }}
{{- end }}
{{- range $component, $files := $data }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata: {{- include "ringkeeper.metadata" (list $ $component (print $component "-tls")) | nindent 2 }}
data: {{- toYaml $files | nindent 2 }}
{{- end }}
{{- end }}
