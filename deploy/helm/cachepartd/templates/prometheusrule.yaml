{{- if .Values.prometheusRule.enabled }}
{{- /* The packages ship the same file. Here its rules get this release's job and threshold. */}}
{{- $group := first (.Files.Get "alerts/cachepartd.yaml" | fromYaml).groups }}
{{- $job := printf "job=%q" (include "cachepartd.name" .) }}
{{- $applies := dict "CachepartdNRIDisconnected" .Values.nri.enabled }}
{{- range list "CachepartdNotEnforcing" "CachepartdGuaranteeNotKept" "CachepartdPodGuaranteeNotKept" }}
{{- $_ := set $applies . $.Values.enforce }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "cachepartd.metadata" (list . .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- range $rule := $group.rules }}
        {{- if dig $rule.alert true $applies }}
        {{- $expr := regexReplaceAllLiteral `job=~"[^"]*"` $rule.expr $job }}
        {{- if eq $rule.alert "CachepartdCacheContention" }}
        {{- $expr = regexReplaceAllLiteral `[0-9.]+$` $expr (divf $.Values.prometheusRule.contentionPercent 100 | toString) }}
        {{- end }}
        {{- $_ := set $rule "expr" $expr }}
        {{- $_ = set $rule.annotations "description" (replace " on {{" " in the pod on {{" $rule.annotations.description) }}
        {{- list $rule | toYaml | nindent 8 }}
        {{- end }}
        {{- end }}
{{- end }}
