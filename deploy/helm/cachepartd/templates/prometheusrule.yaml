{{- if .Values.prometheusRule.enabled }}
{{- $job := printf "job=%q" (include "cachepartd.name" .) }}
{{- $node := "{{ $labels.instance }}" }}
{{- $guarantee := "the {{ $labels.key }} of {{ $labels.owner }}" }}
{{- $container := "{{ $labels.namespace }}/{{ $labels.pod }}/{{ $labels.container }}" }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "cachepartd.metadata" (list . .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups:
    - name: cachepartd
      # Each rule drops the labels of the daemon's pod, so that a new pod does not reset its alert.
      rules:
        - alert: CachepartdDown
          expr: max by (instance) (up{ {{- $job -}} }) == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: cachepartd does not answer.
            description: Read the pod's log on {{ $node }}. If the daemon was killed, its masks and pins stay until it starts again.
        {{- if .Values.enforce }}
        - alert: CachepartdNotEnforcing
          expr: max by (instance) (cachepartd_mode{ {{- $job }}, mode="enforcing"}) == 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: cachepartd should enforce, but only observes.
            description: Run 'cachepartctl doctor' in the pod on {{ $node }}. A node without resctrl needs config.masks=optional, or leave it out with nodeSelector.
        - alert: CachepartdGuaranteeNotKept
          expr: max by (instance, owner, key) (cachepartd_guarantees_unkept{ {{- $job }}, source="rule"}) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: A rule's reservation, limit or min_ways is not being kept.
            description: Run 'cachepartctl status' in the pod on {{ $node }} for why {{ $guarantee }} is not.
        - alert: CachepartdPodGuaranteeNotKept
          expr: max by (instance, owner, key) (cachepartd_guarantees_unkept{ {{- $job }}, source="annotation"}) > 0
          for: 15m
          labels: {severity: info}
          annotations:
            summary: A pod does not get the reservation, limit or min-ways that it asks for.
            description: Run 'cachepartctl status' in the pod on {{ $node }} for why {{ $guarantee }} is not kept.
        {{- end }}
        {{- if .Values.nri.enabled }}
        - alert: CachepartdNRIDisconnected
          expr: max by (instance) (cachepartd_nri_connected{ {{- $job -}} }) == 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: cachepartd does not hear of new pods, so their rules and annotations have no effect.
            description: Enable NRI in the container runtime on {{ $node }}, or correct nri.socket.
        {{- end }}
        - alert: CachepartdErrors
          expr: sum by (instance) (increase(cachepartd_errors_total{ {{- $job -}} }[15m])) > 0
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: cachepartd keeps failing to read or change the node.
            description: Read the pod's log on {{ $node }}.
        - alert: CachepartdPlansWithdrawn
          expr: sum by (instance) (increase(cachepartd_rollbacks_total{ {{- $job -}} }[6h])) > 5
          for: 15m
          labels: {severity: info}
          annotations:
            summary: cachepartd keeps withdrawing its plans.
            description: Run 'cachepartctl history' in the pod on {{ $node }} for the reasons.
        - alert: CachepartdPaused
          expr: max by (instance) (cachepartd_paused{ {{- $job -}} }) == 1
          for: 6h
          labels: {severity: info}
          annotations:
            summary: cachepartd has been left paused.
            description: Run 'cachepartctl resume' in the pod on {{ $node }}.
        - alert: CachepartdStaleSettings
          expr: max by (instance) (cachepartd_stale_settings{ {{- $job -}} }) == 1
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: cachepartd has refused its new configuration, and its next pod will not start.
            description: Run 'cachepartctl status' in the pod on {{ $node }} for the key at fault.
        - alert: CachepartdCacheContention
          expr: >-
            max by (instance) (avg_over_time(cachepartd_contention_loss_ratio{ {{- $job -}} }[15m]))
            > {{ divf .Values.prometheusRule.contentionPercent 100 }}
          for: 1h
          labels: {severity: info}
          annotations:
            summary: A node loses much of its throughput to cache contention.
            description: >-
              By the model, {{ $node }} loses {{ "{{ $value | humanizePercentage }}" }}.
              'cachepartctl plan' with several nodes' curves says which pods to move.
        - alert: CachepartdAnnotationFaults
          expr: max by (instance, namespace, pod, container) (cachepartd_container_annotation_faults{ {{- $job -}} }) > 0
          for: 15m
          labels: {severity: info}
          annotations:
            summary: A pod's annotation is ignored, or cut to a limit.
            description: Run 'cachepartctl explain {{ $container }}' in the pod on {{ $node }}.
{{- end }}
