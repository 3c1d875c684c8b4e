# Check this file:    nuthatch -t -c /etc/nuthatch/nuthatch.yml
# Apply it:           systemctl reload nuthatch
# Every key:          /usr/share/doc/nuthatch/configuration.md

main:
  listen: 127.0.0.1:22121
  redis: true
  hash_tag: "{}"
  timeout: 2s
  # redis_auth_file: redis.secret
  servers:
    # address:weight name. The name decides a server's keys, so keep it when the address changes.
    - 127.0.0.1:6379:1 shard-1
