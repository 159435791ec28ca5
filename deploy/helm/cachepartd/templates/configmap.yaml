apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cachepartd.metadata" (list . dict) | nindent 2 }}
data:
  config.yaml: |
    {{- include "cachepartd.config" . | nindent 4 }}
