# A member that one proxy cannot reach is unhealthy for that proxy.
x-test: {types: [endpoints], unreachable: {main: [127.0.0.11:80]}}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
