{{/* The name always holds "cachepartd", by which the descheduler's query finds the job. */}}
{{- define "cachepartd.name" -}}
{{- if contains .Chart.Name .Release.Name -}}
{{- .Release.Name -}}
{{- else -}}
{{- printf "%s-%s" .Release.Name .Chart.Name -}}
{{- end -}}
{{- end -}}

{{- define "cachepartd.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Pods do not carry these, so that a new version of the chart alone restarts none. */}}
{{- define "cachepartd.labels" -}}
{{ include "cachepartd.selector" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "cachepartd.image" -}}
{{- with .Values.image -}}
{{- if .digest -}}
{{ .repository }}@{{ .digest }}
{{- else -}}
{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Helm reads a bare off in a file of values as false. */}}
{{- define "cachepartd.masks" -}}
{{- dig "masks" "required" (.Values.config | default dict) | default "off" -}}
{{- end -}}

{{/* This is the daemon's whole configuration file. */}}
{{- define "cachepartd.config" -}}
{{- $config := deepCopy (.Values.config | default dict) -}}
{{- $_ := set $config "enforce" .Values.enforce -}}
{{- $_ = set $config "watch_config" true -}}
{{- if hasKey $config "masks" -}}
{{- $_ = set $config "masks" (include "cachepartd.masks" .) -}}
{{- end -}}
{{- $_ = set $config "metrics_address" (printf ":%d" (int .Values.metrics.port)) -}}
{{- $_ = set $config "nri_socket" (ternary (printf "/run/nri/%s" (base .Values.nri.socket)) "" .Values.nri.enabled) -}}
{{- toYaml $config -}}
{{- end -}}

{{/* This changes with the settings that the daemon reads only at its start. */}}
{{- define "cachepartd.restartChecksum" -}}
{{- $config := include "cachepartd.config" . | fromYaml -}}
{{- pick $config "counters" "curves_file" "history_days" "history_dir" "history_megabytes" "metrics_address" "nri_socket" "socket_group" | toJson | sha256sum -}}
{{- end -}}

{{/* This takes the root and an object's own labels. */}}
{{- define "cachepartd.metadata" -}}
{{- $root := first . -}}
name: {{ include "cachepartd.name" $root }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- merge (include "cachepartd.labels" $root | fromYaml) (last . | default dict) | toYaml | nindent 2 }}
{{- end -}}
