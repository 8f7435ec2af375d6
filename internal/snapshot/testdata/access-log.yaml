# To a file, and to standard output.
x-test: {types: [listeners]}
version: 1
listeners:
  edge:
    address: 127.0.0.1:8080
    access_log: /var/log/access.log
  other: {address: 127.0.0.1:8081, access_log: stdout}
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
