# Prometheus' alert rules for cachepartd. Set metrics_address in the daemon's configuration, and then in prometheus.yml:
#
#   rule_files: [cachepartd.yaml]
#   scrape_configs:
#     - job_name: cachepartd
#       static_configs: [{targets: ["db-1:9464"]}]
#
# Only CachepartdDown depends on the job's name, which must contain "cachepartd". For hosts with 'enforce: false',
# remove CachepartdNotEnforcing and CachepartdGuaranteeNotKept. The alerts about pods never fire without nri_socket.
#
# The Helm chart makes its PrometheusRule from this file. Each rule drops the labels of the daemon's pod, so that
# a new pod does not reset its alert.
groups:
  - name: cachepartd
    rules:
      - alert: CachepartdDown
        expr: max by (instance) (up{job=~".*cachepartd.*"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: cachepartd does not answer.
          description: Read the daemon's log on {{ $labels.instance }}. If the daemon was killed, its masks and pins may stay until it starts again.
      - alert: CachepartdNotEnforcing
        expr: >-
          max by (instance) (cachepartd_mode{job=~".+", mode="enforcing"}) == 0
          unless max by (instance) (cachepartd_paused{job=~".+"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: cachepartd should enforce, but only observes.
          description: Run 'cachepartctl doctor' on {{ $labels.instance }}. A host without resctrl needs masks set to optional, or no daemon.
      - alert: CachepartdGuaranteeNotKept
        expr: max by (instance, owner, key) (cachepartd_guarantees_unkept{job=~".+", source="rule"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A rule's reservation, limit or min_ways is not being kept.
          description: Run 'cachepartctl status' on {{ $labels.instance }} for why the {{ $labels.key }} of {{ $labels.owner }} is not kept.
      - alert: CachepartdPodGuaranteeNotKept
        expr: max by (instance, owner, key) (cachepartd_guarantees_unkept{job=~".+", source="annotation"}) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: A pod does not get the reservation, limit or min-ways that it asks for.
          description: Run 'cachepartctl status' on {{ $labels.instance }} for why the {{ $labels.key }} of {{ $labels.owner }} is not kept.
      - alert: CachepartdNRIDisconnected
        expr: max by (instance) (cachepartd_nri_connected{job=~".+"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: cachepartd does not hear of new pods, so their rules and annotations have no effect.
          description: Enable NRI in the container runtime of {{ $labels.instance }}, or correct the path of the NRI socket.
      - alert: CachepartdErrors
        expr: sum by (instance) (increase(cachepartd_errors_total{job=~".+"}[15m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: cachepartd keeps failing to read or change the host.
          description: Read the daemon's log on {{ $labels.instance }}.
      - alert: CachepartdPlansWithdrawn
        expr: sum by (instance) (increase(cachepartd_rollbacks_total{job=~".+"}[6h])) > 5
        for: 15m
        labels: {severity: info}
        annotations:
          summary: cachepartd keeps withdrawing its plans.
          description: Run 'cachepartctl history' on {{ $labels.instance }} for the reasons.
      - alert: CachepartdPaused
        expr: max by (instance) (cachepartd_paused{job=~".+"}) == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: cachepartd has been left paused.
          description: Run 'cachepartctl resume' on {{ $labels.instance }}.
      - alert: CachepartdStaleSettings
        expr: max by (instance) (cachepartd_stale_settings{job=~".+"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: cachepartd runs with old settings, because it has refused the new ones or needs a restart for them.
          description: Run 'cachepartctl status' on {{ $labels.instance }} for the key at fault. With a bad file the daemon will not start again.
      - alert: CachepartdCacheContention
        expr: max by (instance) (avg_over_time(cachepartd_contention_loss_ratio{job=~".+"}[15m])) > 0.2
        for: 1h
        labels: {severity: info}
        annotations:
          summary: A host loses much of its throughput to cache contention.
          description: >-
            By the model, {{ $labels.instance }} loses {{ $value | humanizePercentage }}.
            'cachepartctl plan' with several hosts' curves says what to move.
      - alert: CachepartdAnnotationFaults
        expr: max by (instance, namespace, pod, container) (cachepartd_container_annotation_faults{job=~".+"}) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: A pod's annotation is ignored, cut to a limit, or likely a mistake.
          description: Run 'cachepartctl explain {{ $labels.namespace }}/{{ $labels.pod }}/{{ $labels.container }}' on {{ $labels.instance }}.
