# nutcracker refuses a server line with no weight.
pool:
  listen: 127.0.0.1:22121
  servers:
    - 192.0.2.1:6379
