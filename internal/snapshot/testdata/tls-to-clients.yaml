# Certificates are secrets, named by their paths.
x-test: {types: [listeners, secrets]}
version: 1
listeners:
  edge:
    address: 127.0.0.1:8080
    tls: [{cert: a.crt, key: a.key}, {cert: b.crt, key: b.key}]
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
