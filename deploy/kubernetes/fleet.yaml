# A fleet before the Service "app". Clients use the Service "cairn".
# docs/deployment.md says how to make the Secret.
apiVersion: apps/v1
# Its pods keep their names, and so their parts of the ring.
kind: StatefulSet
metadata:
  name: cairn
spec:
  replicas: 3
  serviceName: cairn-peers
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: cairn}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cairn}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8081"}
    spec:
      automountServiceAccountToken: false
      # Longer than drain-timeout, so that a node can hand its objects over.
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: cairn}
      containers:
        - name: cairn
          image: registry.example.com/cairn
          env:
            - {name: CAIRN_ORIGIN, value: "http://app:3000"}
            - {name: CAIRN_JOIN, value: cairn-peers}
            - {name: CAIRN_PEER, value: ":7947"}
            - {name: CAIRN_ADMIN, value: ":8081"}
            # The Service goes on sending clients for a moment after SIGTERM.
            - {name: CAIRN_DRAIN_DELAY, value: 5s}
            - name: CAIRN_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            # As a file, the secret can change without a restart.
            - {name: CAIRN_SECRET_FILE, value: /run/cairn/secret}
            - {name: CAIRN_ADMIN_TOKEN_FILE, value: /run/cairn/admin-token}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          # The cache takes what fits in the limit.
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: secrets, mountPath: /run/cairn, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: cairn}
---
apiVersion: v1
kind: Service
metadata:
  name: cairn
spec:
  selector: {app.kubernetes.io/name: cairn}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: cairn-peers
spec:
  clusterIP: None
  # A node is ready only once it has found the others.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: cairn}
  ports:
    - {name: gossip, port: 7946}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cairn
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: cairn}
