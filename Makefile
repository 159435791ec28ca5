PREFIX ?= /usr/local
UNITDIR ?= $(PREFIX)/lib/systemd/system
ARCHES ?= amd64 arm64
DIST ?= dist
# The chart's defaults name the same image.
IMAGE ?= localhost/cachepartd:$(shell sed -n 's/^appVersion: //p' deploy/helm/cachepartd/Chart.yaml)

GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
SCRIPTS = $(shell grep -rlE '^.!/bin/' .ci scripts packaging)
# The modules that only pin a tool have no code to lint.
MODULES = $(foreach module,$(dir $(shell find . -name go.mod)),$(if $(shell find $(module) -name '*.go' -print -quit),$(module)))
export CGO_ENABLED := 0
# sudo leaves Go's usual place out of the PATH.
export PATH := $(PATH):/usr/local/go/bin

.PHONY: build test test-hosts test-survey test-browser test-chart test-lab test-cluster bench bench-lab lab lint generate tables install uninstall package image

build:
	go build -o bin/ ./cmd/...

test:
	go test ./...

# The loop's promises on a thousand random hosts, where 'make test' tries a few.
test-hosts:
	RANDOM_HOSTS=1000 go test -count 1 -timeout 120m -run RandomHosts ./internal/controller

# How often a survey's range holds, and how wide it is.
test-survey:
	RANDOM_HOSTS=400 go test -count 1 -timeout 60m -v -run RandomHosts ./internal/survey

test-browser:
	scripts/install-packages chromium
	go test -tags browser -count 1 ./internal/cli/page

# Go's cache would not notice a change to the files that Helm reads.
test-chart:
	go -C packaging/image test ./...
	go -C test/chart test -count 1 ./...

# LAB_TESTS=Hotplug narrows the run. The longest guest is in test/kube, so that starts at once and keeps its core.
# Guests with systemd wait in real time, so there is one guest more than there are cores.
LAB_FLAGS = -tags lab -count 1 -timeout 60m -v -run '$(LAB_TESTS)'
test-lab: lab
	go -C test/kube test $(LAB_FLAGS) . & kube=$$!; \
		nice -n 5 go test $(LAB_FLAGS) -parallel $$(($$(nproc) + 1)) ./test/lab; lab=$$?; \
		wait $$kube && exit $$lab

# This needs Kubernetes and etcd on the PATH.
test-cluster: lab
	scripts/install-packages containernetworking-plugins
	helm=$$(scripts/tool helm) && PATH=$${helm%/*}:$$PATH go -C test/kube test -tags lab,cluster -count 1 -timeout 60m -v -run Cluster .

bench:
	go test -p 1 -run - -bench . ./...

bench-lab: lab
	go test -tags lab -timeout 60m -v -run - -bench . -benchtime 1x ./test/lab

lab:
	scripts/install-packages qemu-system-x86 gcc libc6-dev busybox-static systemd man-db intel-cmt-cat
	scripts/lab/build-kernel

lint:
	set -e; for module in $(MODULES); do \
		go -C $$module vet -tags browser,cluster,lab,manual,results ./...; \
		go -C $$module run $(GOLANGCI_LINT) run; \
	done
	shellcheck $(SCRIPTS)

# Only after a change to the BPF program; its object is committed.
generate:
	scripts/install-packages clang llvm libbpf-dev
	go generate ./...

# Rewrites the documents' tables in place.
tables:
	$(if $(CURVES),,$(error name a CSV file of curves, as in 'make tables CURVES=spec.csv'. \
		The published tables use the SPEC curves at 11 ways in github.com/pbbcache/cachesim, commit 666c8ae))
	scripts/gain-table '$(CURVES)' | scripts/splice-table docs/planner.md gain
	$(MAKE) lab
	scripts/results-table '$(CURVES)' | scripts/splice-table docs/results.md scenarios

install:
	packaging/install '$(DESTDIR)' '$(PREFIX)' '$(UNITDIR)'
	$(if $(DESTDIR),,$(as_root) PATH='$(PREFIX)/bin':"$$PATH" packaging/postinstall)

uninstall:
	$(if $(DESTDIR),,$(as_root) PATH='$(PREFIX)/bin':"$$PATH" packaging/preremove remove)
	packaging/uninstall '$(DESTDIR)' '$(PREFIX)' '$(UNITDIR)'
	$(if $(DESTDIR),,$(as_root) packaging/postremove remove)

as_root = [ "$$(id -u)" != 0 ] ||

package:
	packaging/build '$(DIST)' $(ARCHES)

image:
	go -C packaging/image run . -source '$(CURDIR)' -name '$(IMAGE)' -o '$(abspath $(DIST))/cachepartd-image.tar' $(ARCHES)
