# Ranges, cache ids, code and data, L2, options and the keys for Kubernetes.
options:
  l2: {optional: true}
  l3: {optional: false}
  mb: {optional: false}
partitions:
  everything:
    l2Allocation: "100%"
    l3Allocation:
      all:
        unified: "100%"
    mbAllocation:
      all: ["100%"]
    classes:
      system/default:
        l3Allocation: "1-50%"
      compiler:
        l2Allocation:
          all: {unified: "50%"}
        l3Allocation:
          all: {unified: "51-75%", code: "51-60%", data: "61-75%"}
        kubernetes:
          denyPodAnnotation: true
      encoder:
        l3Allocation:
          all: "76-100%"
          1,4-5: "91-100%"
        mbAllocation:
          all: ["70%"]
          1: ["30%"]
        kubernetes:
          denyContainerAnnotation: true
