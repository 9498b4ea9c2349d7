apiVersion: v2
name: cairn
description: A fleet of Cairn, a caching reverse proxy
type: application
# "helm package --version --app-version" sets both for a release.
version: 0.1.0
appVersion: latest
kubeVersion: ">=1.26.0-0"
home: https://github.com/cairnproxy/cairn
