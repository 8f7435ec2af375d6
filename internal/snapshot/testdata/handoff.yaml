# Under load_cap every miss is asked for, so this has all that an open handoff has.
x-test: {types: [clusters, endpoints, listeners, routes]}
version: 1
listeners: {edge: 127.0.0.1:8080}
pools:
  caches:
    members: [127.0.0.11:6081, 127.0.0.12:6081]
    load_cap: 2
    handoff: 127.0.0.1:8090
sites:
  www: {hosts: www.example.com, pool: caches, key: [host, path, "cookie:a%b", client_ip]}
