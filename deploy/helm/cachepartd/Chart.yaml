apiVersion: v2
name: cachepartd
description: Last-level cache partitioning from measurement, on every node
type: application
version: 0.1.0
# This is the default image tag, here and in 'make image'.
appVersion: devel
# The field appArmorProfile came with 1.30.
kubeVersion: ">=1.30.0-0"
keywords: [cache, rdt, resctrl, nri]
