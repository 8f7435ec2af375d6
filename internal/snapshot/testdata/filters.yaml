# The operator's filters run before those that change the request.
x-test: {types: [listeners]}
version: 1
listeners:
  edge:
    address: 127.0.0.1:8080
    filters:
      - name: buffer
        typed_config:
          '@type': type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
          max_request_bytes: 1024
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
