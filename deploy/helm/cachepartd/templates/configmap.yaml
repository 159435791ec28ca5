apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "cachepartd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cachepartd.labels" . | nindent 4 }}
data:
  config.yaml: |
    {{- include "cachepartd.config" . | nindent 4 }}
