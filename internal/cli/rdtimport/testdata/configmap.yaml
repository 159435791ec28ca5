apiVersion: v1
kind: ConfigMap
metadata:
  name: cri-resmgr-config.default
data:
  logger: |
    Debug: policy
  rdt: |
    options:
      mode: Full
      monitoringDisabled: true
    partitions:
      node:
        mbAllocation: ["8000MBps"]
        classes:
          Burstable:
          BestEffort:
            mbAllocation: ["500MBps"]
