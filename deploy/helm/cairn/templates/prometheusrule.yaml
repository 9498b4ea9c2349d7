{{- if .Values.prometheusRule.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "cairn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- $job := printf "job=\"%s/%s\"" .Release.Namespace (include "cairn.name" .) }}
  {{- .Files.Get "alerts.yaml" | replace "job=\"cairn\"" $job | fromYaml | toYaml | nindent 2 }}
{{- end }}
