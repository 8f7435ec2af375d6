# Each member is a locality with exactly its points, and the filler takes the rest.
x-test: {types: [clusters, endpoints]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, {name: big, address: '[::1]:6081', weight: 2}]
    points: 100
sites:
  www:
    hosts: www.example.com
    pool: main
