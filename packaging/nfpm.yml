# The .deb and the .rpm. dist.sh sets the variables.
name: nuthatch
version: ${VERSION}
arch: ${ARCH}
section: database
priority: optional
maintainer: The nuthatch authors
license: MIT
description: |-
  Sharding proxy for Redis and memcached
  It reads twemproxy's configuration file and places keys as twemproxy does.
suggests: [logrotate]
umask: 0o022

contents:
  - src: ${BINARY}
    dst: /usr/bin/nuthatch
    expand: true
    file_info: {mode: 0o755}
  - src: ${MANUAL}
    dst: /usr/share/man/man8/nuthatch.8.gz
    expand: true
    file_info: &readable {mode: 0o644}

  - {dst: /etc/nuthatch, type: dir, file_info: {mode: 0o755}}
  - {src: packaging/nuthatch.yml, dst: /etc/nuthatch/nuthatch.yml, type: config|noreplace, file_info: *readable}
  - {src: packaging/nuthatch.logrotate, dst: /etc/logrotate.d/nuthatch, type: config|noreplace, file_info: *readable}
  # Only systemd reads it, and it may hold passwords.
  - {src: packaging/nuthatch.default, dst: /etc/default/nuthatch, type: config|noreplace, file_info: {mode: 0o600}}

  - {src: packaging/nuthatch.service, dst: /usr/lib/systemd/system/nuthatch.service, file_info: *readable}
  - {src: packaging/nuthatch.sysusers, dst: /usr/lib/sysusers.d/nuthatch.conf, file_info: *readable}

  - {src: packaging/completions/nuthatch.bash, dst: /usr/share/bash-completion/completions/nuthatch, file_info: *readable}
  - {src: packaging/completions/nuthatch.fish, dst: /usr/share/fish/vendor_completions.d/nuthatch.fish, file_info: *readable}
  - {src: packaging/completions/nuthatch.zsh, dst: /usr/share/zsh/vendor-completions/_nuthatch, packager: deb, file_info: *readable}
  - {src: packaging/completions/nuthatch.zsh, dst: /usr/share/zsh/site-functions/_nuthatch, packager: rpm, file_info: *readable}

  - {src: docs/*.md, dst: /usr/share/doc/nuthatch/, file_info: *readable}
  - {src: LICENSE, dst: /usr/share/doc/nuthatch/copyright, file_info: *readable}

scripts:
  postinstall: packaging/scripts/postinstall.sh
  preremove: packaging/scripts/preremove.sh
  postremove: packaging/scripts/postremove.sh
