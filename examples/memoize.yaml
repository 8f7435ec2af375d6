# Application servers that each memoize queries, as in the ArsDigita Community System.
# The one that changes the data clears its own memo, and posts to /v1/purges:
#
#   {"pool": "app", "key": "select count(*) from users"}
#
# xds then sends that key to every other server. Serve with `--purge-allow 127.0.0.*`.
version: 1

listeners:
  edge: 127.0.0.1:8080

pools:
  app:
    members: [127.0.0.21:8000, 127.0.0.22:8000, 127.0.0.23:8000]
    balance: least_request
    purge:
      url: off
      key: {method: GET, path: "/SYSTEM/flush-memoized-statement.tcl?statement={key}"}
      skip_caller: true

sites:
  www:
    hosts: www.example.com
    pool: app
