# deploy/release/build runs nfpm on this, in a folder that also has the files of an archive.
name: cairn
arch: ${ARCH}
version: ${VERSION}
maintainer: ${MAINTAINER}
homepage: https://github.com/cairnproxy/cairn
license: Apache-2.0
section: httpd
priority: optional
description: |-
  caching reverse proxy that forms a fleet by itself
  Cairn caches HTTP responses in memory and on disk. However many nodes run,
  and however they come and go, the origin sees one cache.
umask: 0o022

contents:
  - {src: cairn, dst: /usr/bin/cairn, file_info: {mode: 0o755}}
  - {src: cairn.service, dst: /usr/lib/systemd/system/cairn.service}
  - {dst: /etc/cairn, type: dir, file_info: {mode: 0o755}}
  # The file may come to hold the fleet's secret.
  - {src: cairn.yaml, dst: /etc/cairn/cairn.yaml, type: config|noreplace, file_info: {mode: 0o640, group: cairn}}
  - {src: cairn.1.gz, dst: /usr/share/man/man1/cairn.1.gz}
  - {src: completions/cairn.bash, dst: /usr/share/bash-completion/completions/cairn}
  - {src: completions/cairn.fish, dst: /usr/share/fish/vendor_completions.d/cairn.fish}

  - {packager: deb, src: completions/_cairn, dst: /usr/share/zsh/vendor-completions/_cairn}
  - {packager: deb, src: deb/copyright, dst: /usr/share/doc/cairn/copyright}
  - {packager: deb, src: THIRD-PARTY-LICENSES, dst: /usr/share/doc/cairn/THIRD-PARTY-LICENSES}
  - {packager: deb, src: changelog.gz, dst: /usr/share/doc/cairn/changelog.gz}
  - {packager: deb, src: deb/lintian-overrides, dst: /usr/share/lintian/overrides/cairn}

  - {packager: rpm, src: completions/_cairn, dst: /usr/share/zsh/site-functions/_cairn}
  - {packager: rpm, dst: /usr/share/licenses/cairn, type: dir, file_info: {mode: 0o755}}
  - {packager: rpm, src: LICENSE, dst: /usr/share/licenses/cairn/LICENSE, type: license}
  - {packager: rpm, src: THIRD-PARTY-LICENSES, dst: /usr/share/licenses/cairn/THIRD-PARTY-LICENSES, type: license}

deb:
  predepends: [adduser]
rpm:
  # The default is the name of the machine that builds.
  buildhost: localhost

overrides:
  deb:
    # procps has the /bin/kill that the unit reloads with.
    depends: [ca-certificates, procps]
    scripts: {preinstall: deb/preinst, postinstall: deb/postinst, preremove: deb/prerm, postremove: deb/postrm}
  rpm:
    depends: [ca-certificates, /usr/sbin/useradd]
    scripts: {preinstall: rpm/pre, postinstall: rpm/post, preremove: rpm/preun, postremove: rpm/postun}
