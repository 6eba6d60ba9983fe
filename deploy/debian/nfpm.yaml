# Read by deploy/package.sh. Paths are relative to the top of the repository.
name: tiercache
version: ${PACKAGE_VERSION}
arch: ${PACKAGE_ARCH}
maintainer: ${PACKAGE_MAINTAINER}
section: web
priority: optional
description: |
  three-tier HTTP cache
  Children at the edge and parents near the origin form one cache, with
  cluster-wide invalidation and a management API compatible with STON's.
depends: [adduser]
recommends: [ca-certificates, logrotate]
umask: 0o022

contents:
  - {src: bin/tiercache, dst: /usr/bin/tiercache, file_info: {mode: 0o755}}
  - {src: deploy/tiercache.service, dst: /lib/systemd/system/tiercache.service}
  - {src: deploy/tiercache.socket, dst: /lib/systemd/system/tiercache.socket}
  # No conffile, which dpkg would replace unasked if it is unedited: postinst copies it, once.
  - {src: deploy/debian/tiercache.yaml, dst: /usr/share/tiercache/tiercache.yaml}
  - {dst: /etc/tiercache, type: dir, file_info: {mode: 0o755}}
  - {src: deploy/debian/default, dst: /etc/default/tiercache, type: config, file_info: {mode: 0o640}}
  - {src: deploy/debian/logrotate, dst: /etc/logrotate.d/tiercache, type: config}
  - {src: dist/completions/bash, dst: /usr/share/bash-completion/completions/tiercache}
  - {src: dist/completions/zsh, dst: /usr/share/zsh/vendor-completions/_tiercache}
  - {src: dist/completions/fish, dst: /usr/share/fish/vendor_completions.d/tiercache.fish}
  - {src: dist/man/*, dst: /usr/share/man/man1/}
  - {src: configs/*, dst: /usr/share/doc/tiercache/configs/}
  - {src: docs, dst: /usr/share/doc/tiercache/docs, type: tree}

scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
  postremove: deploy/debian/postrm
