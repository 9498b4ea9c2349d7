# An app with a cache in each pod. The caches form a fleet, so a page is rendered
# once for all replicas. docs/deployment.md says how to make the Secret.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: shop}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shop}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8081"}
    spec:
      terminationGracePeriodSeconds: 30
      containers:
        # Put your own here.
        - name: app
          image: registry.example.com/cairn-sample-app
          readinessProbe:
            tcpSocket: {port: 3000}
          # It must outlast the cache's drain-timeout, since the cache still asks it.
          lifecycle:
            preStop:
              sleep: {seconds: 15}

        - name: cairn
          image: registry.example.com/cairn
          env:
            - {name: CAIRN_ORIGIN, value: "http://127.0.0.1:3000"}
            # Other apps are at the same address in their pods.
            - {name: CAIRN_CLUSTER, value: shop}
            # In a rolling update, new pods must not serve the old ones' pages and assets.
            - name: CAIRN_ORIGIN_VERSION
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['pod-template-hash']"}}
            - {name: CAIRN_JOIN, value: shop-peers}
            - {name: CAIRN_PEER, value: ":7947"}
            - {name: CAIRN_ADMIN, value: ":8081"}
            - {name: CAIRN_DRAIN_DELAY, value: 5s}
            - {name: CAIRN_DRAIN_TIMEOUT, value: 15s}
            - name: CAIRN_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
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
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 256Mi}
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
  name: shop
spec:
  selector: {app.kubernetes.io/name: shop}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: shop-peers
spec:
  clusterIP: None
  # A node is ready only once it has found the others.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: shop}
  ports:
    - {name: gossip, port: 7946}
