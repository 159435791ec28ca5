name: cachepartd
arch: ${ARCH}
version: ${VERSION}
section: admin
maintainer: ${MAINTAINER}
description: |-
  Last-level cache partitioning from measurement
  Measures how each busy thread's speed depends on cache ways, places the
  threads on L3 domains, and programs RDT cache masks through resctrl.
contents:
  - {src: "${STAGE}/usr", dst: /usr, type: tree, expand: true}
  - {src: "${STAGE}/etc/cachepartd/config.yaml", dst: /etc/cachepartd/config.yaml, type: config|noreplace, expand: true}
  - {dst: /etc/cachepartd, type: dir}
  - {src: "${WORK}/${CHANGELOG}", dst: "/usr/share/doc/cachepartd/${CHANGELOG}", packager: deb, expand: true, file_info: {mode: 0644}}
  - {src: packaging/copyright, dst: /usr/share/doc/cachepartd/copyright, packager: deb, file_info: {mode: 0644}}
  - {src: packaging/lintian-overrides, dst: /usr/share/lintian/overrides/cachepartd, packager: deb, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/postinstall
  preremove: packaging/preremove
  postremove: packaging/postremove
