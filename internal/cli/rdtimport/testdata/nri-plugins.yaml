apiVersion: config.nri/v1alpha1
kind: BalloonsPolicy
metadata:
  name: default
spec:
  pinCPU: true
  control:
    rdt:
      enable: true
      force: true
      usePodQoSAsDefaultClass: true
      partitions:
        sure:
          l3Allocation: {all: {unified: 25%}}
          classes:
            Guaranteed: {}
        unsure:
          l3Allocation: {all: {unified: 75%}}
          classes:
            BestEffort:
              l3Allocation: {all: {unified: 20%}}
            video:
              l3Allocation: {all: {unified: 60%}}
            system/default: {}
