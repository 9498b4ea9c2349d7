apiVersion: v1
kind: Service
metadata:
  name: {{ include "cairn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- if and .Values.service.externalTrafficPolicy (ne .Values.service.type "ClusterIP") }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  selector:
    {{- include "cairn.selector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.service.httpPort }}, targetPort: http}
    {{- if include "cairn.https" . }}
    - {name: https, port: {{ .Values.service.httpsPort }}, targetPort: https}
    {{- end }}
    {{- if .Values.http3 }}
    - {name: http3, port: {{ .Values.service.httpsPort }}, targetPort: http3, protocol: UDP}
    {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "cairn.name" . }}-peers
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
    app.kubernetes.io/component: peers
spec:
  clusterIP: None
  # A node is ready only once it has found the others.
  publishNotReadyAddresses: true
  selector:
    {{- include "cairn.selector" . | nindent 4 }}
  ports:
    - {name: gossip, port: 7946}
    - {name: gossip-udp, port: 7946, protocol: UDP}
    - {name: peer, port: 7947}
    - {name: admin, port: 8081}
