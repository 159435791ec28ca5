//go:build lab

package lab_test

import (
	"strings"
	"testing"
)

// This needs no guest, but takes too long for the unit tests.
func TestInstallAndUninstall(t *testing.T) {
	root := t.TempDir() + "/a b"
	const target = ` DESTDIR="$1" PREFIX=/opt/cp`
	shell(t, `mkdir -p "$1/etc/cachepartd"; echo 'pin: core' >"$1/etc/cachepartd/config.yaml"; make -C ../.. install`+target, root)
	shell(t, `cd "$1/opt/cp"; bin/cachepartd --version; bash -n share/bash-completion/completions/cachepartctl
		zgrep -q SIGHUP share/man/man8/cachepartd.8.gz; test -s share/man/man1/cachepartctl-top.1.gz
		grep -q CachepartdDown share/cachepartd/prometheus/cachepartd.yaml; grep -q cachepartd_mode share/cachepartd/grafana/cachepartd.json
		grep -qx ExecStart=/opt/cp/bin/cachepartd lib/systemd/system/cachepartd.service`, root)
	shell(t, `cd "$1/opt/cp/share/doc/cachepartd"; ../../../bin/cachepartctl plan docs/samples/made-up-host.json`, root)
	faults := shell(t, `cd "$1/opt/cp"; go version -m bin/cachepartd | grep md2man || true; find share/man -name '*completion*'
		cd share/doc/cachepartd; grep -roE --include='*.md' '\]\([^):#]+[#)]' . | while IFS=: read -r page link; do
			link=${link#??}; [ -e "$(dirname "$page")/${link%?}" ] || echo "$page links to $link"
		done`, root)
	if strings.TrimSpace(faults) != "" {
		t.Errorf("the page generator, a page on completion or a dead link is installed:\n%s", faults)
	}
	left := shell(t, `make -sC ../.. uninstall`+target+`; cd "$1"; grep -r '' .; find . -type f -empty`, root)
	if strings.TrimSpace(left) != "./etc/cachepartd/config.yaml:pin: core" {
		t.Errorf("only the operator's configuration may be left:\n%.2000s", left)
	}
}
