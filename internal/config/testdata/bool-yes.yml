# nutcracker refuses yes as a boolean.
pool:
  listen: 127.0.0.1:22121
  redis: yes
  servers:
    - 192.0.2.1:6379:1
