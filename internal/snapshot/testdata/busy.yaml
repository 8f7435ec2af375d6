# The runtime layer turns on the routes that answer revalidations.
x-test: {types: [routes, runtime], busy: [main]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
    busy: {clients: 127.0.1.0/24, extend: 20s}
sites:
  www:
    hosts: www.example.com
    pool: main
