# A pool's timeouts and retries, with no reuse and no outlier detection.
x-test: {types: [clusters, routes]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
    timeouts: {connect: 1s, receive: 2s, idle: 30s, reuse: 0}
    retries: 1
    exclusion: 0
sites:
  www:
    hosts: www.example.com
    pool: main
