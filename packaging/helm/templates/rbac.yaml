{{- $account := include "ringkeeper.name" (list . "xds") -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "ringkeeper.metadata" (list . "xds") | nindent 2 }}
{{- range concat (list .Release.Namespace .Values.origin.namespace) .Values.xds.namespaces | compact | uniq }}
{{- /* The suffix keeps apart releases of one name that read the same namespace. */}}
{{- $suffix := print "xds-" $.Release.Namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "ringkeeper.metadata" (list $ "xds" $suffix) | nindent 2 }}
  namespace: {{ quote . }}
rules:
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "ringkeeper.metadata" (list $ "xds" $suffix) | nindent 2 }}
  namespace: {{ quote . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ include "ringkeeper.name" (list $ $suffix) }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
