{{/* The label of a StatefulSet's revision holds its name, which leaves it 52 characters. */}}
{{- define "cairn.name" -}}
{{- $name := ternary .Release.Name (printf "%s-cairn" .Release.Name) (contains "cairn" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "cairn.selector" -}}
app.kubernetes.io/name: cairn
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "cairn.labels" -}}
{{ include "cairn.selector" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{- define "cairn.secretName" -}}
{{ .Values.existingSecret | default (include "cairn.name" .) }}
{{- end }}

{{/* This is empty unless the nodes speak TLS. */}}
{{- define "cairn.https" -}}
{{ if or .Values.tls.secretName .Values.acme.hosts }}true{{ end }}
{{- end }}

{{- define "cairn.config" -}}
{{- $config := dict }}
{{- range $key, $value := .Values.config }}
  {{- if has $key (list "name" "advertise" "listen" "admin" "gossip" "peer" "secret" "secret-file" "admin-token" "admin-token-file" "disk" "tls-listen" "tls-cert" "tls-key" "acme" "http3") }}
    {{- fail (printf "config.%s: the chart sets this itself; see values.yaml" $key) }}
  {{- end }}
  {{- if not (kindIs "invalid" $value) }}
    {{- $_ := set $config $key $value }}
  {{- end }}
{{- end }}

{{- $_ := set $config "listen" (printf ":%d" (int .Values.service.httpPort)) }}
{{- $_ = set $config "admin" ":8081" }}
{{- $_ = set $config "gossip" ":7946" }}
{{- $_ = set $config "peer" ":7947" }}
{{- $_ = set $config "join" (prepend ($config.join | default list) (printf "%s-peers" (include "cairn.name" .))) }}
{{- /* The Service goes on sending clients for a moment after SIGTERM. */}}
{{- $defaults := dict "drain-delay" "5s" }}

{{- if .Values.disk.enabled }}
  {{- /* The root of a volume may hold lost+found. */}}
  {{- $_ = set $config "disk" "/var/cache/cairn/objects" }}
  {{- /* The file system, the directories and the log of purges need the last fifth. */}}
  {{- $unit := ternary 1048576 1024 (hasSuffix "Ti" .Values.disk.size) }}
  {{- $_ = set $defaults "disk-size" (printf "%dMiB" (div (mul (regexFind "[0-9]+" .Values.disk.size | atoi) $unit 4) 5)) }}
{{- end }}

{{- if include "cairn.https" . }}
  {{- if eq (int .Values.service.httpPort) (int .Values.service.httpsPort) }}
    {{- fail "service.httpPort and service.httpsPort must differ" }}
  {{- end }}
  {{- $_ = set $config "tls-listen" (printf ":%d" (int .Values.service.httpsPort)) }}
{{- else if .Values.http3 }}
  {{- fail "http3 needs tls.secretName or acme.hosts" }}
{{- end }}
{{- if .Values.tls.secretName }}
  {{- $_ = set $config "tls-cert" "/run/cairn/tls/tls.crt" }}
  {{- $_ = set $config "tls-key" "/run/cairn/tls/tls.key" }}
{{- end }}
{{- if .Values.acme.hosts }}
  {{- $acme := dict "storage" "/var/lib/cairn/acme" }}
  {{- range $key, $value := omit .Values.acme "volume" }}
    {{- if $value }}
      {{- $_ = set $acme $key $value }}
    {{- end }}
  {{- end }}
  {{- $_ = set $config "acme" $acme }}
{{- end }}
{{- if .Values.http3 }}
  {{- $_ = set $config "http3" true }}
{{- end }}
{{- toYaml (mergeOverwrite $defaults $config) }}
{{- end }}

{{- define "cairn.claim" -}}
accessModes: [ReadWriteOnce]
{{- with .storageClass }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests: {storage: {{ quote .size }}}
{{- end }}
