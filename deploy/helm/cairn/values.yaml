image:
  # Build the Dockerfile, and push the image to a registry of your own.
  repository: registry.example.com/cairn
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The name of the StatefulSet and of the Service. The default comes from the release's.
fullnameOverride: ""
replicas: 3

# Cairn's settings, as in docs/configuration.md. A change restarts the pods one by one.
# The chart itself sets addresses, secrets, the disk's path and TLS, and refuses those here.
config:
  # Set it to null if routes take every request.
  origin: http://app:3000

# A Secret with the keys "secret" and "admin-token". Without it the chart generates one, and
# keeps it across upgrades. "helm template" cannot see the old one, so Argo CD needs this.
existingSecret: ""

service:
  type: ClusterIP
  # The pods listen on the same numbers, since redirects and Alt-Svc name them.
  httpPort: 80
  httpsPort: 443
  # With a LoadBalancer or a NodePort, Local keeps the client's address.
  externalTrafficPolicy: ""
  annotations: {}

tls:
  # A Secret of type kubernetes.io/tls. The nodes take up its renewals.
  secretName: ""

# Hosts turn ACME on, accept the authority's terms of service, and give each pod a volume
# for the certificates. Ports 80 and 443 of the hosts must lead to the Service.
acme:
  hosts: []
  email: ""
  # The default is Let's Encrypt.
  directory: ""
  # The roots of a private authority: a file in one of extraVolumes.
  ca: ""
  volume:
    size: 1Gi
    storageClass: ""

# Opens UDP on service.httpsPort. It needs tls or acme.
http3: false

disk:
  enabled: false
  # Of each pod's volume, in Gi or Ti. The cache fills four fifths, unless config has disk-size.
  size: 10Gi
  storageClass: ""

# The cache takes what fits in the limit of memory.
resources:
  requests: {cpu: 250m, memory: 1Gi}
  limits: {memory: 1Gi}

# Keep it above drain-timeout, so that a node can hand its objects over.
terminationGracePeriodSeconds: 30

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# These two need the Prometheus operator. Give them the labels that your Prometheus selects.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
