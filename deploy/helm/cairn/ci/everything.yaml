# Every option at once, for .ci/check-deploy.
image: {tag: v1.2.3}
imagePullSecrets: [{name: registry}]
fullnameOverride: edge
replicas: 5
config:
  compress: true
  max-connections: 1000000
  join: [other-site.example.com]
  proxy-protocol: [10.0.0.0/8]
  routes:
    - {host: blog.example.com, origins: ["http://blog"], preset: wordpress}
existingSecret: fleet
service:
  type: LoadBalancer
  externalTrafficPolicy: Local
  annotations: {example.com/balancer: external}
tls: {secretName: certificate}
acme:
  hosts: [example.com, blog.example.com]
  email: you@example.com
  # No check may name a real authority.
  directory: https://127.0.0.1:1/directory
  ca: /run/cairn/authority/ca.crt
  volume: {storageClass: standard}
http3: true
disk: {enabled: true, size: 100Gi, storageClass: fast}
podDisruptionBudget: {maxUnavailable: 20%}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true, labels: {release: prometheus}}
podAnnotations: {example.com/team: web}
podLabels: {tier: edge}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: edge, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - {weight: 1, preference: {matchExpressions: [{key: edge, operator: Exists}]}}
priorityClassName: edge
extraEnv: [{name: CAIRN_LOG_FORMAT, value: json}]
extraVolumes: [{name: authority, configMap: {name: authority}}]
extraVolumeMounts: [{name: authority, mountPath: /run/cairn/authority}]
