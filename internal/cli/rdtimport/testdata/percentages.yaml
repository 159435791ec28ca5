# A database has a partition to itself. All other work shares the rest.
options:
  l3:
    optional: true
partitions:
  fast:
    l3Allocation: "45%"
    mbAllocation: ["100%"]
    classes:
      db:
  rest:
    l3Allocation: "55%"
    mbAllocation: ["80%"]
    classes:
      web:
        l3Allocation: "75%"
      batch:
        l3Allocation: "30%"
        mbAllocation: ["50%"]
      system/default:
