# cachepartd reads /etc/cachepartd/config.yaml if it exists. Each value shown here is the default.
# Check a change with 'cachepartd check-config', and apply it with 'systemctl reload cachepartd'.
# CACHEPARTD_<KEY> in the environment overrides this file, and a flag overrides both.

# --- What to aim at

# throughput: the weighted sum of the workloads' progress. fairness: the worst slowdown.
objective: throughput
# false: plain AANC, without refining classes, ways and placement.
refine: true
# The least predicted gain that is worth partitioning for, in CPUs times their weight: 0.02 is 2% of what
# one CPU does at full speed. auto: 0.5% of the workloads' demand, and at least 0.02. With fairness, it is
# the share by which the worst slowdown must improve.
min_gain: auto
# The most speed that a workload may lose against the host left alone. 0: not even a probe takes cache
# from it. Write a share as 10% or as 0.1; a bare 1 means 100%.
max_loss: 10%

# --- What may be changed

# false: measure, plan and keep a history, but change no mask or pin. Unlike a dry run, this is still
# the host's one daemon, which undoes what a dead one left.
enforce: true
# required: a host without usable resctrl is only observed. optional: such a host is managed by placement
# alone, which pins workloads to L3 caches. off: every host is.
masks: required
# auto: masks alone, and pins only where the placement wins more. domain: each workload is pinned to
# its L3. core: one CPU for each busy thread, physical cores before SMT siblings. none: no pins.
pin: auto
# Move threads between NUMA nodes. A process that moves whole takes its memory along,
# and that is not moved back on exit.
cross_node: false
# Throttle memory bandwidth (MBA) where measurement shows that it pays.
bandwidth: false
# Narrow the default group to each domain's fullest class, so that unmanaged threads cannot
# fill the other classes' ways. This affects every thread of the host.
confine_default: false
# The most resctrl groups to take, if other tools will need some later. 0: as many as help.
max_classes: 0
# A large workload that shares one of the daemon's classes gets a resctrl monitor group, which measures its
# occupancy and bandwidth. true: so does one in the default group, even with enforce: false.
monitor_groups: false

# --- Measuring

# bpf: per-CPU counters read at context switches. threads: events on the 256 busiest threads.
# auto: bpf where it is allowed. It needs a restart.
counters: auto
# How often the counters are read.
interval: 1s
# A workload is managed once it wants this share of one CPU.
busy_share: 0.25
# The share of time that a domain may spend being probed. Up to 400 s worth is saved up, so that
# a new workload is learned at once. 0: never probe; plan from saved curves and estimates.
probe_budget: 0.05
# One reading within a probe. Lengthen it for programs whose IPC swings from moment to moment.
probe_window: 50ms
# How often the plan is compared with no partitioning while the load stays alike. A new load is
# compared at once, as far as 5% of the time allows.
verify_interval: 3m
# Where measured curves are kept across restarts. "": nowhere. It needs a restart. A dry run only reads it,
# and can plan from a copy of another host's file.
curves_file: /var/lib/cachepartd/curves.json

# --- History. These keys need a restart.

# Where decisions and samples are kept for 'cachepartctl history' and 'report'. "": nowhere. A dry run
# or a simulation keeps its own in a temporary folder, and leaves this one alone.
history_dir: /var/lib/cachepartd/history
# The oldest records go at this age, or at this size. Samples older than two days are thinned to one an hour.
history_days: 30
history_megabytes: 100

# --- Running. These keys need a restart, but for log_level.

# Reload whenever this file changes, as a Kubernetes ConfigMap needs.
watch_config: false
# Observe and plan, but change nothing.
dry_run: false
# Run on the built-in simulated host.
simulate: false
# Stop cleanly after this long. 0s: never.
duration: 0s
# "": /run/cachepartd/control.sock for root, otherwise under $XDG_RUNTIME_DIR or the temporary folder.
socket: ""
# The members of this group, given by name or number, may read the socket. Only root may pause or start a trial.
socket_group: ""
# Serve Prometheus metrics at /metrics there, such as localhost:9464, and probes at /healthz and /readyz.
# "": listen on no network. Metrics name the busy workloads, to anyone who can connect.
metrics_address: ""
# debug, info, warn or error.
log_level: info

# --- Kubernetes

# The container runtime's NRI socket, usually /var/run/nri/nri.sock. It gives the pods' names, labels and
# annotations. "": containers are known by their cgroups alone. It needs a restart.
nri_socket: ""
# The weight of a container by its pod's QoS class.
guaranteed_weight: 2
burstable_weight: 1
besteffort_weight: 0.5
# How far a pod's annotations may go. A rule can set other limits, and what a rule sets wins.
# The most for cachepartd/weight.
annotation_max_weight: 4
# The most for cachepartd/min-ways. All pods together get at most half of a cache's ways by it.
annotation_max_ways: 2
# The most ways for cachepartd/reserved-cache; 0: pods reserve nothing. All pods together get at most half of a cache by it.
annotation_max_reserved_ways: 0
# How many pods at a time may take a class by cachepartd/reserved-cache, max-cache or max-bandwidth.
annotation_max_classes: 2
# The least for cachepartd/max-loss.
annotation_min_loss: 5%
# Whether cachepartd/ignore may exempt a pod.
annotation_ignore: false

# --- Single workloads

# The first rule whose patterns all match applies. Patterns take * ? and [a-z]; quote one that
# starts with * or [. A list, such as [db, web], matches any of its patterns.
# A cgroup may be pasted from /sys/fs/cgroup or /proc/PID/cgroup, and a * in it stays within one folder.
# The kernel keeps 15 bytes of a name, so a longer name or command matches by its start.
# args sees the first 64 KiB of the command line. Users from a directory service need their number.
rules:
#  - unit: postgresql.service
#    weight: 4      # counts four times in the objective
#    min_ways: 2    # is guaranteed two ways on each L3 where it runs
#    max_loss: 0    # never loses cache to others
#  - unit: api.service
#    reserved_cache: 6 ways   # or 8MiB, or 30%; nothing else ever fills them
#  - cgroup: "batch.slice"
#    weight: 0.25
#    max_cache: 2 ways        # for all that the rule matches together
#    max_bandwidth: 30%       # or 2GB/s
#  - vm: "db-*"               # libvirt or Proxmox; job takes a Slurm job's id
#    weight: 2
#  - command: java
#    args: "*kafka.Kafka*"    # the whole command line, or one argument
#    weight: 2
#  - namespace: "team-*"        # with nri_socket; also pod, container and rdt_class
#    qos: [guaranteed, burstable]
#    labels: {tier: frontend}   # all of them must hold
#    annotation_max_weight: 8
#  - command: qemu-system-*
#    name: "CPU */KVM"
#    pin: none      # gets a class, but is never pinned or moved; or auto, domain or core
#  - user: nobody
#    ignore: true   # is in no plan and no probe
