# Maglev takes weights on the endpoints.
x-test: {types: [clusters, endpoints]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, {name: big, address: '[::1]:6081', weight: 2}]
    balance: maglev
sites:
  www:
    hosts: www.example.com
    pool: main
