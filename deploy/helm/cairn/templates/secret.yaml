{{- if not .Values.existingSecret }}
{{- /* An upgrade keeps the values, since pods with a new secret could not join the old ones. */}}
{{- $old := (lookup "v1" "Secret" .Release.Namespace (include "cairn.name" .)).data | default dict -}}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "cairn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cairn.labels" . | nindent 4 }}
data:
  {{- range list "secret" "admin-token" }}
  {{ . }}: {{ get $old . | default (randAlphaNum 48 | b64enc) | quote }}
  {{- end }}
{{- end }}
