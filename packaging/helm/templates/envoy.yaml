{{- $envoy := .Values.envoy -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "ringkeeper.metadata" (list . "envoy") | nindent 2 }}
spec:
  replicas: {{ $envoy.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {{- include "ringkeeper.selector" (list . "envoy") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ringkeeper.selector" (list . "envoy") | nindent 8 }}
    spec:
      {{- include "ringkeeper.pod" (list . "envoy" 101) | nindent 6 }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ $envoy.drain.timeoutSeconds }}
      initContainers:
        - name: bootstrap
          {{- include "ringkeeper.image" . | nindent 10 }}
          args:
            - bootstrap
            - --output=/run/envoy/envoy.yaml
            - --xds={{ include "ringkeeper.host" (list . "xds") }}:18000
            - --delta
            - --max-heap-mib={{ $envoy.maxHeapMiB }}
            - --tls-cert=/run/tls/tls.crt
            - --tls-key=/run/tls/tls.key
            - --tls-ca=/run/tls/ca.crt
            - --sds-dir=/run/envoy
          volumeMounts: &mounts
            - {name: bootstrap, mountPath: /run/envoy}
            - {name: tls, mountPath: /run/tls}
      containers:
        - name: envoy
          image: {{ quote $envoy.image }}
          {{- include "ringkeeper.restricted" . | nindent 10 }}
          command: [envoy, --config-path, /run/envoy/envoy.yaml, --concurrency, "{{ $envoy.concurrency }}", --disable-hot-restart]
          ports:
            {{- range $envoy.service.ports }}
            - {name: {{ .name }}, containerPort: {{ .containerPort }}}
            {{- end }}
          # Envoy listens only once it has its routes and members.
          readinessProbe: {tcpSocket: {port: {{ (first $envoy.service.ports).name }}}, periodSeconds: 2}
          lifecycle:
            preStop:
              exec:
                command: [bash, -c, {{ .Files.Get "files/drain-envoy.bash" | toJson }}, drain, "{{ $envoy.drain.delaySeconds }}"]
          resources: {{ toJson $envoy.resources }}
          volumeMounts: *mounts
      volumes:
        - {name: bootstrap, emptyDir: {}}
        - {name: tls, secret: {secretName: {{ .Values.tls.proxySecret | default (include "ringkeeper.name" (list . "envoy-tls")) }}}}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "ringkeeper.metadata" (list . "envoy") | nindent 2 }}
  annotations: {{ toJson $envoy.service.annotations }}
spec:
  type: {{ $envoy.service.type }}
  selector: {{- include "ringkeeper.selector" (list . "envoy") | nindent 4 }}
  ports:
    {{- range $envoy.service.ports }}
    - {name: {{ .name }}, port: {{ .port }}, targetPort: {{ .name }}}
    {{- end }}
---
{{ include "ringkeeper.budget" (list . "envoy") }}
