{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "cachepartd.name" . }}-dashboard
  {{- omit (include "cachepartd.metadata" (list . .Values.dashboard.labels) | fromYaml) "name" | toYaml | nindent 2 }}
data:
  cachepartd.json: |
    {{- .Files.Get "dashboards/cachepartd.json" | trim | nindent 4 }}
{{- end }}
