{{- $xds := .Values.xds -}}
{{- if and (gt (int $xds.replicas) 1) (not $xds.etcd.urls) }}
{{- fail "replicas of xds share their state in etcd; give xds.etcd.urls, or set xds.replicas to 1" }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "ringkeeper.metadata" (list . "xds") | nindent 2 }}
spec:
  serviceName: {{ include "ringkeeper.name" (list . "xds") }}
  replicas: {{ $xds.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "ringkeeper.selector" (list . "xds") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ringkeeper.selector" (list . "xds") | nindent 8 }}
    spec:
      {{- include "ringkeeper.pod" (list . "xds" 65532) | nindent 6 }}
      serviceAccountName: {{ include "ringkeeper.name" (list . "xds") }}
      containers:
        - name: xds
          {{- include "ringkeeper.image" . | nindent 10 }}
          args:
            - serve
            - --file=/etc/ringkeeper/pools.yaml
            - --state=/var/lib/ringkeeper/state
            - --xds=:18000
            - --tls-cert=/run/tls/tls.crt
            - --tls-key=/run/tls/tls.key
            - --tls-ca=/run/tls/ca.crt
            - --api=:10040
            - --allow=0.0.0.0/0,::/0
            {{- with $xds.etcd.urls }}
            - --etcd={{ join "," . }}
            - --etcd-prefix={{ $xds.etcd.prefix }}
            - --replica=$(POD_NAME)
            {{- end }}
            {{- if $xds.etcd.tlsSecret }}
            - --etcd-cert=/run/etcd/tls.crt
            - --etcd-key=/run/etcd/tls.key
            - --etcd-ca=/run/etcd/ca.crt
            {{- end }}
            {{- range $xds.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            # As a variable, it also serves the commands that `kubectl exec` runs.
            - {name: XDS_TOKEN_FILE, value: /run/token/token}
          ports:
            - {name: xds, containerPort: 18000}
            - {name: api, containerPort: 10040}
          readinessProbe: {httpGet: {path: /readyz, port: api}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: api}, timeoutSeconds: 5, failureThreshold: 6}
          resources: {{ toJson $xds.resources }}
          volumeMounts:
            - {name: pools, mountPath: /etc/ringkeeper}
            - {name: state, mountPath: /var/lib/ringkeeper}
            - {name: tls, mountPath: /run/tls}
            - {name: token, mountPath: /run/token}
            {{- if $xds.etcd.tlsSecret }}
            - {name: etcd, mountPath: /run/etcd}
            {{- end }}
            {{- range $xds.secretMounts }}
            - {name: {{ .name }}, mountPath: {{ quote .mountPath }}}
            {{- end }}
      volumes:
        - {name: pools, configMap: {name: {{ include "ringkeeper.name" (list . "pools") }}}}
        - {name: tls, secret: {secretName: {{ .Values.tls.serverSecret | default (include "ringkeeper.name" (list . "xds-tls")) }}}}
        - {name: token, secret: {secretName: {{ include "ringkeeper.tokenSecret" . }}}}
        {{- with $xds.etcd.tlsSecret }}
        - {name: etcd, secret: {secretName: {{ . }}}}
        {{- end }}
        {{- range $xds.secretMounts }}
        - {name: {{ .name }}, secret: {secretName: {{ .secretName }}}}
        {{- end }}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $xds.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources: {requests: {storage: {{ quote $xds.storage.size }}}}
---
apiVersion: v1
kind: Service
metadata: {{- include "ringkeeper.metadata" (list . "xds") | nindent 2 }}
spec:
  selector: {{- include "ringkeeper.selector" (list . "xds") | nindent 4 }}
  ports:
    - {name: xds, port: 18000, targetPort: xds}
    - {name: api, port: 10040, targetPort: api}
{{- if gt (int $xds.replicas) 1 }}
---
{{ include "ringkeeper.budget" (list . "xds") }}
{{- end }}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "ringkeeper.metadata" (list . "xds") | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "ringkeeper.selector" (list . "xds") | nindent 6 }}
  endpoints:
    - port: api
      authorization:
        credentials: {name: {{ include "ringkeeper.tokenSecret" . }}, key: token}
{{- end }}
