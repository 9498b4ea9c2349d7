{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "cairn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "cairn.selector" . | nindent 6 }}
      app.kubernetes.io/component: peers
  endpoints:
    - port: admin
      interval: {{ .Values.serviceMonitor.interval }}
      # The alerts and the dashboard take a job for a fleet, and namespaces may repeat a name.
      relabelings:
        - {action: replace, targetLabel: job, replacement: "{{ .Release.Namespace }}/{{ include "cairn.name" . }}"}
{{- end }}
