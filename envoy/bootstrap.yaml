# Points an Envoy at Ringkeeper. Made by `xds bootstrap`; run it with `envoy -c FILE`.
node:
  id: "envoy-1"
  cluster: "default" # the group, which decides the listeners that this Envoy gets

admin:
  address: {socket_address: {address: "127.0.0.1", port_value: 9901}}
  ignore_global_conn_limit: true # it must answer when the listeners are full

overload_manager:
  refresh_interval: 0.25s
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000 # Envoy must be allowed three times as many open files
    - name: envoy.resource_monitors.fixed_heap
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
        max_heap_size_bytes: 4294967296
  actions:
    - name: envoy.overload_actions.shrink_heap
      triggers: [{name: envoy.resource_monitors.fixed_heap, threshold: {value: 0.95}}]
  # Refuse requests at the router. The action stop_accepting_requests skips the filters,
  # and so answers 200 to any request that has the content type of gRPC.
  loadshed_points:
    - name: envoy.load_shed_points.http_downstream_filter_check
      triggers: [{name: envoy.resource_monitors.fixed_heap, threshold: {value: 0.98}}]

dynamic_resources:
  ads_config:
    api_type: GRPC
    transport_api_version: V3
    set_node_on_first_message_only: true
    grpc_services:
      - envoy_grpc:
          cluster_name: ringkeeper/xds
          retry_policy:
            retry_back_off: {base_interval: 0.25s, max_interval: 2s}
  # No timeout: an Envoy that has heard nothing must not report itself ready.
  cds_config: {ads: {}, resource_api_version: V3, initial_fetch_timeout: 0s}
  lds_config: {ads: {}, resource_api_version: V3, initial_fetch_timeout: 0s}

cluster_manager:
  load_stats_config: # each member's requests, errors and requests in flight
    api_type: GRPC
    transport_api_version: V3
    grpc_services: [{envoy_grpc: {cluster_name: ringkeeper/xds}}]

layered_runtime:
  layers:
    - name: limits # Envoy's own would refuse most real patterns; `xds check` bounds them
      static_layer: {re2.max_program_size.error_level: 1000000}
    - name: ringkeeper # which pools are busy, and how many requests to sample
      rtds_layer: {name: ringkeeper, rtds_config: {ads: {}, resource_api_version: V3, initial_fetch_timeout: 0s}}
    - name: admin
      admin_layer: {}

static_resources:
  clusters:
    - name: ringkeeper/xds
      type: STATIC
      connect_timeout: 2s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              # Finds a silent server within about 10 s.
              connection_keepalive: {interval: 5s, timeout: 5s}
      load_assignment:
        cluster_name: ringkeeper/xds
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address: {socket_address: {address: "127.0.0.1", port_value: 18000}}
