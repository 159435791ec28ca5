// Credits each CPU's counters to the thread that is leaving it, and notes where new processes come from.
// It reads no kernel memory, so it needs no BTF and loads under lockdown.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

// Reading at every switch would slow switch-bound work, so a slice that ends this soon after the
// last reading is credited with the next one.
#define MIN_READ_GAP_NS 20000
// While the same two tasks hand a CPU back and forth that fast, even the clock costs too much. Then
// only one switch in STRIDE is looked at, and one in each jiffy. The stride is odd, so that the two
// are credited in turn; nothing is credited to a third.
#define STRIDE 31

// Two events that the PMU schedules together, and how long it has had them.
struct pair {
	__u64 first, second, running;
};

#define CLONE_THREAD 0x10000

// Set before loading: host.ShortLived.
const volatile __u64 short_lived_ns;

// Where a process comes from. One that is older than this program has no record.
struct birth {
	__u64 at;
	__u64 ancestor; // the nearest one that was not short-lived then
};

struct slot {
	__u32 tid, domain;
};

struct tally {
	__u64 time;
	struct pair core, cache;
	__u64 last_at;
	__u32 last_cpu, pid;
	__u64 cgroup;
	struct birth birth;
	__u8 comm[16];
};

struct cpu {
	__u64 read_at; // 0: this CPU is not counted
	__u64 duo, skips, jiffy; // the two tasks of the last switch, and how long to pass over them
	__u64 side;    // which table takes the credits, while the other one is drained
	__u64 domain;
	__u64 dropped; // credits that found the table full
	struct pair core, cache;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct cpu);
} cpus SEC(".maps");

struct table {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__type(key, struct slot);
	__type(value, struct tally);
} even SEC(".maps"), odd SEC(".maps");

// By the address of each task. A new task replaces the record of the last one at its address, and
// the records that get evicted are old, so exits need no hook.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, __u64);
	__type(value, struct birth);
} births SEC(".maps");

struct events {
	__uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY);
	__type(key, __u32);
	__type(value, __u32);
} cycles SEC(".maps"), instructions SEC(".maps"), core_clock SEC(".maps"),
	references SEC(".maps"), misses SEC(".maps"), cache_clock SEC(".maps");

// Gives the pair's advance, and is false if a reading fails. That voids the baseline, so that the gap is
// credited to nobody. The running time comes from a clock event in the pair's group, because
// Linux 6.12.122 refuses bpf_perf_event_read_value.
static __always_inline int advance(void *first, void *second, void *clock, struct pair *last, struct pair *delta)
{
	struct pair now;

	if ((__s64)(now.running = bpf_perf_event_read(clock, BPF_F_CURRENT_CPU)) < 0 ||
	    (__s64)(now.first = bpf_perf_event_read(first, BPF_F_CURRENT_CPU)) < 0 ||
	    (__s64)(now.second = bpf_perf_event_read(second, BPF_F_CURRENT_CPU)) < 0) {
		last->running = 0;
		return 0;
	}
	if (last->running && now.running >= last->running && now.first >= last->first && now.second >= last->second)
		*delta = (struct pair){ now.first - last->first, now.second - last->second, now.running - last->running };
	*last = now;
	return 1;
}

static __always_inline void add(struct pair *sum, const struct pair *delta)
{
	sum->first += delta->first;
	sum->second += delta->second;
	sum->running += delta->running;
}

// Fills in who the current thread is, once for each tally.
static __always_inline void identify(struct tally *tally, __u64 pid)
{
	__u64 task = bpf_get_current_task();
	struct birth *birth = bpf_map_lookup_elem(&births, &task);

	tally->pid = pid;
	tally->cgroup = bpf_get_current_cgroup_id();
	if (birth)
		tally->birth = *birth;
	bpf_get_current_comm(tally->comm, sizeof(tally->comm));
}

// A thread is on one CPU at a time, so its tally needs no atomics.
static __always_inline void credit(struct cpu *cpu, __u64 now)
{
	__u64 task = bpf_get_current_pid_tgid();
	struct tally delta = { .time = now - cpu->read_at, .last_at = now, .last_cpu = bpf_get_smp_processor_id() }, *sum;
	void *table = cpu->side ? (void *)&odd : (void *)&even;
	struct slot slot = { .tid = task, .domain = cpu->domain };
	int first = !cpu->read_at;

	cpu->read_at = now;
	if (advance(&cycles, &instructions, &core_clock, &cpu->core, &delta.core))
		advance(&references, &misses, &cache_clock, &cpu->cache, &delta.cache);
	if (!slot.tid || first)
		return;
	sum = bpf_map_lookup_elem(table, &slot);
	if (sum) {
		sum->time += delta.time;
		sum->last_at = now;
		sum->last_cpu = delta.last_cpu;
		add(&sum->core, &delta.core);
		add(&sum->cache, &delta.cache);
		return;
	}
	identify(&delta, task >> 32);
	if (bpf_map_update_elem(table, &slot, &delta, BPF_NOEXIST))
		cpu->dropped++;
}

SEC("raw_tp/sched_switch")
int on_switch(struct bpf_raw_tracepoint_args *ctx)
{
	__u32 zero = 0;
	struct cpu *cpu = bpf_map_lookup_elem(&cpus, &zero);
	__u64 duo = ctx->args[1] ^ ctx->args[2], jiffy = bpf_jiffies64(), now, gap;

	if (!cpu || !cpu->read_at)
		return 0;
	if (cpu->skips > 1 && duo == cpu->duo && jiffy == cpu->jiffy) {
		cpu->skips--;
		return 0;
	}
	now = bpf_ktime_get_ns();
	gap = now - cpu->read_at;
	cpu->skips = duo == cpu->duo && gap < (cpu->skips ? STRIDE / 2 : 1) * MIN_READ_GAP_NS ? STRIDE : 0;
	cpu->duo = duo;
	cpu->jiffy = jiffy;
	if (gap >= MIN_READ_GAP_NS)
		credit(cpu, now);
	return 0;
}

SEC("raw_tp/task_newtask")
int on_new_task(struct bpf_raw_tracepoint_args *ctx)
{
	__u64 child = ctx->args[0], parent = bpf_get_current_task();
	struct birth *known = bpf_map_lookup_elem(&births, &parent), birth = {};

	if (known)
		birth = *known;
	if (!(ctx->args[1] & CLONE_THREAD)) {
		__u64 now = bpf_ktime_get_ns();

		if (!birth.at || now - birth.at >= short_lived_ns)
			birth.ancestor = bpf_get_current_pid_tgid() >> 32;
		birth.at = now;
	}
	if (birth.at)
		bpf_map_update_elem(&births, &child, &birth, BPF_ANY);
	else
		bpf_map_delete_elem(&births, &child);
	return 0;
}

// Run on each counted CPU from user space, with the side to use from now on and the CPU's domain. It
// credits the thread that is running there, which may never switch.
SEC("raw_tp/flush")
int flush(struct bpf_raw_tracepoint_args *ctx)
{
	__u32 zero = 0;
	struct cpu *cpu = bpf_map_lookup_elem(&cpus, &zero);

	if (!cpu)
		return 0;
	credit(cpu, bpf_ktime_get_ns());
	cpu->side = ctx->args[0];
	cpu->domain = ctx->args[1];
	return 0;
}

// The kernel lends bpf_perf_event_read only to programs under a GPL-compatible licence.
char licence[] SEC("license") = "Dual MIT/GPL";
