# Points an Envoy at Ringkeeper. Made by `xds bootstrap`; run it with `envoy -c FILE`.
node:
  id: "envoy-1"
  cluster: "default" # the group, which decides the listeners that this Envoy gets

admin:
  address: {socket_address: {address: "127.0.0.1", port_value: 9901}}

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
  load_stats_config: # silent unless a pool has the setting busy
    api_type: GRPC
    transport_api_version: V3
    grpc_services: [{envoy_grpc: {cluster_name: ringkeeper/xds}}]

layered_runtime:
  layers:
    - name: limits # Envoy's own would refuse most real patterns; `xds check` bounds them
      static_layer: {re2.max_program_size.error_level: 1000000}
    - name: ringkeeper # which pools are busy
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
