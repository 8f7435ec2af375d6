# Every default. The other golden files refer to this one for what they share with it.
x-test: {types: [clusters, endpoints, listeners, routes, runtime]}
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
