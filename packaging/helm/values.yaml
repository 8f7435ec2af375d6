# docs/guides/kubernetes.md explains these.

# The image that `make image` writes, under the name that it has once it is loaded into a cluster.
image:
  repository: ringkeeper.local/xds
  tag: dev
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The Service whose pods answer what no cache has.
origin:
  service: origin
  namespace: "" # the release's, if empty
  port: http # a port's name in the Service, or the number on which the pods listen

# Set it if the cluster's only or first address family is IPv6.
ipv6: false

# The text of a pool file, in place of the one that the chart makes. It is not a template.
poolFile: ""

xds:
  # More than one needs etcd.urls.
  replicas: 1
  etcd:
    urls: []
    prefix: /ringkeeper
    # A Secret with tls.crt, tls.key and ca.crt, for an etcd that wants a client certificate.
    tlsSecret: ""
  # Namespaces in which your poolFile names Services, beyond the release's and the origin's.
  namespaces: []
  storage:
    size: 1Gi
    className: "" # the cluster's default, if empty
  # A Secret whose key `token` protects the API. The chart makes one if this is empty.
  tokenSecret: ""
  extraArgs: []
  # Each has a name, a secretName and a mountPath, such as for certificates that your poolFile names.
  secretMounts: []
  resources:
    requests: {cpu: 100m, memory: 128Mi}
  nodeSelector: {}
  tolerations: []

# Secrets with tls.crt, tls.key and ca.crt for mutual TLS on the xDS port. The chart makes
# both if they are empty. The server's certificate must name RELEASE-xds.NAMESPACE.svc.
tls:
  serverSecret: ""
  proxySecret: ""

envoy:
  image: envoyproxy/envoy:v1.40.0 # it must have bash, for the drain
  replicas: 2
  concurrency: 2
  maxHeapMiB: 1024
  # On shutdown, a proxy asks its clients to leave and serves on for delaySeconds, while load
  # balancers forget it. It then waits for the requests in flight, until timeoutSeconds are over.
  drain: {delaySeconds: 15, timeoutSeconds: 300}
  service:
    type: ClusterIP
    annotations: {}
    # Each containerPort is that of a listener in the pool file. The first shows that a proxy is ready.
    ports:
      - {name: http, port: 80, containerPort: 8080}
  resources:
    requests: {cpu: 250m, memory: 256Mi}
  nodeSelector: {}
  tolerations: []

varnish:
  enabled: false
  image: varnish:7.1 # the tested series, which gets no more fixes upstream; choose a maintained build
  replicas: 3
  storage: malloc,256m
  # How long a terminating cache goes on handing its objects to the others, and how long
  # its successor then has to fetch them back before the next cache is replaced.
  handoffSeconds: 300
  # Where Envoy sees the caches connect from, if not from their own addresses: with a service
  # mesh, or a kube-proxy that masquerades. `xds status` names any address that it refuses.
  handoffClients: []
  # Your own subroutines.
  vcl: ""
  extraArgs: []
  resources:
    requests: {cpu: 250m, memory: 512Mi}
  nodeSelector: {}
  tolerations: []

# Lets only the release's own pods reach the xDS port, the caches, and the proxies' inner listeners.
networkPolicy:
  enabled: true

serviceMonitor:
  enabled: false
  labels: {}
