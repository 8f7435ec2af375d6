# A reset changes the cluster's metadata, which renews its connections.
x-test: {types: [clusters], reset: [main]}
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
