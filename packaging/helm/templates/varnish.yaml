{{- define "ringkeeper.vcl" -}}
vcl 4.1;

backend origin {
	.host = "{{ include "ringkeeper.host" (list . "inner") }}";
	.port = "8081";
	.first_byte_timeout = 40s;
}

include "/run/vcl/ringkeeper.vcl";

sub vcl_recv {
	if (req.url == "/.ringkeeper/health") {
		return (synth(200));
	}
}

{{ .Values.varnish.vcl }}
{{- end }}

{{- if .Values.varnish.enabled }}
{{- $varnish := .Values.varnish }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "ringkeeper.metadata" (list . "varnish") | nindent 2 }}
data:
  default.vcl: {{ include "ringkeeper.vcl" . | toJson }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "ringkeeper.metadata" (list . "varnish") | nindent 2 }}
spec:
  serviceName: {{ include "ringkeeper.name" (list . "varnish") }}
  replicas: {{ $varnish.replicas }}
  # Scaling need not wait. An update still replaces one pod at a time.
  podManagementPolicy: Parallel
  minReadySeconds: {{ $varnish.handoffSeconds }}
  selector:
    matchLabels: {{- include "ringkeeper.selector" (list . "varnish") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ringkeeper.selector" (list . "varnish") | nindent 8 }}
      annotations:
        checksum/vcl: {{ include "ringkeeper.vcl" . | sha256sum }}
    spec:
      {{- include "ringkeeper.pod" (list . "varnish" 1000) | nindent 6 }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add $varnish.handoffSeconds 30 }}
      initContainers:
        - name: cache-config
          {{- include "ringkeeper.image" . | nindent 10 }}
          args:
            - cache-config
            - varnish
            - caches
            - --file=/etc/ringkeeper/pools.yaml
            - --output=/run/vcl/ringkeeper.vcl
            - --proxy={{ include "ringkeeper.host" (list . "inner") }}
            # Pods' addresses are not known in advance. The NetworkPolicy says who can connect.
            - --purgers=0.0.0.0/0,::/0
            - --askers=0.0.0.0/0,::/0
          volumeMounts:
            - {name: pools, mountPath: /etc/ringkeeper}
            - {name: generated, mountPath: /run/vcl}
      containers:
        - name: varnish
          image: {{ quote $varnish.image }}
          {{- include "ringkeeper.restricted" . | nindent 10 }}
          # A runtime may allow only 1,024 open files, and Varnish does not raise its own limit.
          command: [sh, -c, 'ulimit -n 131072 2>/dev/null || ulimit -n "`ulimit -Hn`"; exec varnishd "$@"', varnishd]
          {{- $flags := list "-F" "-T" "none" "-a" ":6081" "-f" "/run/own/default.vcl" "-n" "/run/varnish/work" "-s" $varnish.storage }}
          args: {{ concat $flags $varnish.extraArgs | toJson }}
          env:
            - {name: TMPDIR, value: /run/varnish} # for the compiler of VCL
          ports:
            - {name: http, containerPort: 6081}
          readinessProbe: {httpGet: {path: /.ringkeeper/health, port: http}, periodSeconds: 2}
          lifecycle:
            # A terminating pod gets no requests, and is a handoff source for as long as it runs.
            preStop: {exec: {command: [sleep, "{{ $varnish.handoffSeconds }}"]}}
          resources: {{ toJson $varnish.resources }}
          volumeMounts:
            - {name: own, mountPath: /run/own}
            - {name: generated, mountPath: /run/vcl}
            - {name: work, mountPath: /run/varnish}
      volumes:
        - {name: pools, configMap: {name: {{ include "ringkeeper.name" (list . "pools") }}}}
        - {name: own, configMap: {name: {{ include "ringkeeper.name" (list . "varnish") }}}}
        - {name: generated, emptyDir: {}}
        - {name: work, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: Service
metadata: {{- include "ringkeeper.metadata" (list . "varnish") | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- include "ringkeeper.selector" (list . "varnish") | nindent 4 }}
  ports:
    - {name: http, port: 6081, targetPort: http}
---
# How the caches reach the proxies. It is apart from the clients' Service, which may be public.
apiVersion: v1
kind: Service
metadata: {{- include "ringkeeper.metadata" (list . "envoy" "inner") | nindent 2 }}
spec:
  selector: {{- include "ringkeeper.selector" (list . "envoy") | nindent 4 }}
  ports:
    - {name: back, port: 8081}
    - {name: handoff, port: 8090}
---
{{ include "ringkeeper.budget" (list . "varnish") }}
{{- end }}
