# These values take each branch of the templates that the defaults do not, but for nri.enabled.
enforce: true
config:
  cross_node: true
  socket_group: 1000000
  max_loss: 5%
  rules:
    - namespace: "team-*"
      qos: [guaranteed, burstable]
      labels: {app.kubernetes.io/name: Shop, canary: "true"}
      annotation_max_weight: 8
    - user: 1000000
      ignore: true
image:
  repository: localhost:5000/infra/cachepartd
  digest: sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
imagePullSecrets: [{name: pull}]
nri: {socket: /run/k3s/nri/other.sock}
metrics: {port: 9000}
podMonitor: {enabled: true, labels: {release: monitoring}, interval: 1m}
prometheusRule: {enabled: true, labels: {release: monitoring}, contentionPercent: 35}
dashboard: {enabled: true, labels: {team: platform}}
security:
  sysAdmin: false
  seccompProfile: {type: Localhost, localhostProfile: cachepartd.json}
maxUnavailable: 3
priorityClassName: system-node-critical
nodeSelector: {rdt: "true"}
tolerations: [{operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: pool, operator: In, values: [shared]}]}]
podLabels: {team: platform, app.kubernetes.io/name: other}
podAnnotations: {note: "a: b"}
