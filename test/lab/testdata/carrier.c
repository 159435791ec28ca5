// Carries an affinity mask away, by one of the routes that real programs take.
//
//   carrier ROUTE LINE
//
// A second thread runs LINE in the lab. Once /run/go exists, that thread takes the route:
//
//   exec     it replaces the process, and so takes over the first thread's id
//   bind     it deals four threads out over the CPUs that it has, as an OpenMP runtime does
//   daemon   it starts a grandchild in a session of its own, whose parent exits; /run/child has its PID
//
// It makes /run/done when it has done so.
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *route, *line;

static void run_until(const char *path)
{
	for (int lab = open("/proc/lab/run", O_WRONLY); access(path, F_OK);)
		if (write(lab, line, strlen(line)) < 0)
			err(1, "/proc/lab/run");
}

static _Noreturn void *bound(void *cpu)
{
	cpu_set_t one = {};

	CPU_SET((long)cpu, &one);
	sched_setaffinity(0, sizeof(one), &one);
	for (;;)
		pause();
}

static void bind_team(const cpu_set_t *found)
{
	pthread_t thread;

	for (long cpu = 0, members = 0; members < 4; cpu = (cpu + 1) % CPU_SETSIZE)
		if (CPU_ISSET(cpu, found))
			members += !pthread_create(&thread, NULL, bound, (void *)cpu);
}

static void start_daemon(void)
{
	if (!fork()) {
		int file = creat("/run/child", 0644), tasks = open("/sys/fs/resctrl/gold/tasks", O_WRONLY), child;

		if (!(child = fork())) {
			setsid();
			execlp("sleep", "sleep", "9999", NULL);
		}
		dprintf(tasks, "%d\n", child);
		dprintf(file, "%d\n", child);
		_exit(0);
	}
	wait(NULL);
}

static void *carry(void *unused)
{
	cpu_set_t found;

	run_until("/run/go");
	sched_getaffinity(0, sizeof(found), &found);
	if (!strcmp(route, "exec"))
		execlp("bash", "bash", "-c", ": >/run/done; exec sleep 9999", NULL);
	if (!strcmp(route, "bind"))
		bind_team(&found);
	if (!strcmp(route, "daemon"))
		start_daemon();
	creat("/run/done", 0644);
	run_until("/run/never");
	return NULL;
}

int main(int argc, char **argv)
{
	pthread_t thread;

	if (argc != 3)
		errx(2, "see the head of carrier.c");
	route = argv[1], line = argv[2];
	pthread_create(&thread, NULL, carry, NULL);
	for (;;)
		pause();
}
