# docs/kubernetes.md explains these values.

# false: measure and plan, but change nothing. true: partition the cache. A change restarts no pod.
enforce: false

# The daemon's settings, as in configs/config.yaml. Running pods reload them. The chart itself sets
# enforce, watch_config, nri_socket and metrics_address.
config: {}
#  masks: optional  # also manage nodes without resctrl, by placing pods on their L3 caches
#  max_loss: 5%
#  rules:
#    - namespace: batch
#      weight: 0.25

image:
  # This is the name in the archive from 'make image', for nodes that have imported it.
  repository: localhost/cachepartd
  # "": the chart's appVersion.
  tag: ""
  # A digest, as 'make image' prints it, wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nri:
  # false: workloads are named by their cgroups, and annotations and rules about pods have no effect.
  enabled: true
  # This is the path on the node. The daemon starts without the socket, and connects once it is there.
  socket: /var/run/nri/nri.sock

metrics:
  # The pod serves /metrics and the probes there.
  port: 9464

# These two need the Prometheus operator. The labels are those by which its Prometheus selects them.
podMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}
  # CachepartdCacheContention fires when a node loses more than this for an hour.
  contentionPercent: 20
# This is a ConfigMap for Grafana's sidecar. Without one, import dashboards/cachepartd.json.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

security:
  # perf_event_open takes CAP_SYS_ADMIN where kernel.perf_event_paranoid is above 2, as on Debian and
  # Ubuntu, and under the default seccomp filter of CRI-O up to at least 1.34. Elsewhere set this to false.
  sysAdmin: true
  # The runtimes' default filters refuse the calls that migrate memory, so cross_node needs another.
  seccompProfile:
    type: RuntimeDefault
  # The runtimes' default profile forbids reading the executable and environment of the node's own processes.
  appArmorProfile:
    type: Unconfined
  # The default type may not write resctrl or the node's folders, nor reach other containers' processes.
  seLinuxOptions:
    type: spc_t

# There is no CPU limit, because a throttled daemon would hold a probe's narrow mask for longer.
resources:
  requests:
    cpu: 20m
    memory: 64Mi
  limits:
    memory: 256Mi

# Undoing waits for resctrl's lock, and takes pinned threads back to where they were found.
terminationGracePeriodSeconds: 60
# This many nodes are updated at once, as a number or a percentage.
maxUnavailable: 10%
priorityClassName: ""
nodeSelector:
  kubernetes.io/os: linux
tolerations: []
affinity: {}
podLabels: {}
podAnnotations: {}
