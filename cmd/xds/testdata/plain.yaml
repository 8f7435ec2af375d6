version: 1
listeners: {edge: 127.0.0.1:8080}
pools:
  ring: {members: [127.0.0.11:6081, {name: big, address: "[::1]:6081", weight: 2}]}
  table: {balance: maglev, members: [127.0.0.21], timeouts: {reuse: 0}}
sites:
  www:
    hosts: [www.example.com]
    pool: ring
    routes: [{match: {prefix: /app}, pool: table, key: [path, "query:uid", "cookie:sid", "header:x-tenant", client_ip]}]
