apiVersion: apps/v1
# Its pods keep their names, and so their parts of the ring.
kind: StatefulSet
metadata:
  name: {{ include "cairn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ include "cairn.name" . }}-peers
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "cairn.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "cairn.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        checksum/config: {{ include "cairn.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      # The variables that name a Service called cairn would look like settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Otherwise every start would walk the whole disk.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
        # This opens ports 80 and 443 to a user without capabilities, in the pod's own network.
        sysctls:
          - {name: net.ipv4.ip_unprivileged_port_start, value: "0"}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "cairn.selector" . | nindent 14 }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: cairn
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, --config, /etc/cairn/cairn.yaml]
          env:
            - name: CAIRN_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            # As a file, the secret can change without a restart.
            - {name: CAIRN_SECRET_FILE, value: /run/cairn/secrets/secret}
            # In the environment, the token also serves "kubectl exec ... cairn status".
            - {name: CAIRN_ADMIN_TOKEN_FILE, value: /run/cairn/secrets/admin-token}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: {{ .Values.service.httpPort }}}
            {{- if include "cairn.https" . }}
            - {name: https, containerPort: {{ .Values.service.httpsPort }}}
            {{- end }}
            {{- if .Values.http3 }}
            - {name: http3, containerPort: {{ .Values.service.httpsPort }}, protocol: UDP}
            {{- end }}
            - {name: admin, containerPort: 8081}
            - {name: gossip, containerPort: 7946}
            - {name: gossip-udp, containerPort: 7946, protocol: UDP}
            - {name: peer, containerPort: 7947}
          # A node may have a large disk to index first.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/cairn, readOnly: true}
            - {name: secrets, mountPath: /run/cairn/secrets, readOnly: true}
            {{- if .Values.tls.secretName }}
            - {name: tls, mountPath: /run/cairn/tls, readOnly: true}
            {{- end }}
            {{- if .Values.acme.hosts }}
            - {name: state, mountPath: /var/lib/cairn}
            {{- end }}
            {{- if .Values.disk.enabled }}
            - {name: disk, mountPath: /var/cache/cairn}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ include "cairn.name" . }}}
        - name: secrets
          secret: {secretName: {{ include "cairn.secretName" . | quote }}}
        {{- with .Values.tls.secretName }}
        - name: tls
          secret: {secretName: {{ quote . }}}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- if or .Values.acme.hosts .Values.disk.enabled }}
  volumeClaimTemplates:
    {{- if .Values.acme.hosts }}
    # Without it, a fleet that restarts would order again, and meet the authority's rate limits.
    - metadata: {name: state}
      spec:
        {{- include "cairn.claim" .Values.acme.volume | nindent 8 }}
    {{- end }}
    {{- if .Values.disk.enabled }}
    - metadata: {name: disk}
      spec:
        {{- include "cairn.claim" .Values.disk | nindent 8 }}
    {{- end }}
  {{- end }}
