# TLS and HTTP/2 towards members.
x-test: {types: [clusters]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
    tls: {sni: origin.example.com, ca: ca.crt}
    protocol: http2
sites:
  www:
    hosts: www.example.com
    pool: main
