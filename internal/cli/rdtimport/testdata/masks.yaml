# Masks and bit numbers. Those of a class count from its partition's lowest way.
partitions:
  high:
    l3Allocation: "4-11"
    mbAllocation: ["100%", "9000MBps"]
    classes:
      trading:
        l3Allocation: "0xf8"
      feed:
        l3Allocation: "0,1,2"
        mbAllocation: ["40%", "2500MBps"]
  low:
    l3Allocation: "0xf"
    mbAllocation: ["100%", "4294967295MBps"]
    classes:
      "":
      backup:
        l3Allocation: "50%"
