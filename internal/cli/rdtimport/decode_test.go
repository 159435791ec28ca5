package rdtimport

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
)

func TestForms(t *testing.T) {
	const partitions = "partitions: {p: {l3Allocation: 50%, classes: {a: {}}}}"
	for _, c := range []struct {
		name, text string
		owner      owner
		byQoS, off bool
	}{
		{"a runtime's file", partitions, containerRuntime, false, false},
		{"keys in another case", "Partitions: {p: {L3ALLOCATION: {all: {Unified: 50%}}}}", containerRuntime, false, false},
		{"empty documents", "---\n---\n" + partitions + "\n---\n", containerRuntime, false, false},
		{"a custom resource", "spec: {control: {rdt: {enable: true, " + partitions + "}}}", nriPlugins, false, false},
		{"a list", "items: [{kind: Pod}, {spec: {control: {rdt: {" + partitions + "}}}}]", nriPlugins, false, true},
		{"Helm values", "config: {control: {rdt: {enable: yes, partitions: {gone: null, p: {l3Allocation: 50%}}}}}", nriPlugins, false, false},
		{"a plugin's file", "control: {rdt: {enable: true, " + partitions + "}}", nriPlugins, false, false},
		{"a plugin's block alone", "usePodQoSAsDefaultClass: true\n" + partitions, nriPlugins, true, true},
		{"a plugin's block with its key", "rdt: {enable: true, " + partitions + "}", nriPlugins, false, false},
		{"the resource manager's file", "rdt: {options: {mode: Discovery}, " + partitions + "}", resourceManager, true, true},
		{"its ConfigMap", "kind: ConfigMap\ndata: {rdt: " + strconv.Quote(partitions) + "}", resourceManager, true, false},
		{"a ConfigMap of files", "kind: ConfigMap\ndata: {run.sh: '{', rdt.yaml: " + strconv.Quote(partitions) + "}", containerRuntime, false, false},
		{"anchors outside", "x: &x {l3Allocation: 10%, classes: {}}\ncontrol: {rdt: {partitions: {p: {<<: *x, l3Allocation: 50%}}}}", nriPlugins, false, true},
	} {
		got, err := decode([]byte(c.text))
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
			continue
		}
		if got.owner != c.owner || got.qosIsDefault != c.byQoS || got.disabled != c.off {
			t.Errorf("%s: got %+v", c.name, got)
		}
		if all := got.config.Partitions; len(all) != 1 || all["p"].L3Allocation["all"].Unified != "50%" {
			t.Errorf("%s: the partitions are %+v", c.name, all)
		}
	}
}

func TestRefusals(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	manyClasses := ""
	for i := range maxClasses + 1 {
		bomb += fmt.Sprintf("a%d: &a%d [*a%d, *a%d]\n", i+1, i+1, i, i)
		manyClasses += fmt.Sprintf("c%d: {}, ", i)
	}
	l3 := func(value string) string { return inOnePartition("a: {l3Allocation: " + value + "}") }
	mb := func(value string) string { return inOnePartition("a: {mbAllocation: " + value + "}") }
	two := func(p, q string) string { return "partitions: {p: {" + p + ", classes: {a: {}}}, q: {" + q + "}}" }
	for _, c := range []struct {
		text string
		host Host
		want string
	}{
		{text: "", want: "there is no RDT configuration"},
		{text: "[plugins]\n  rdt_config_file = \"/etc/rdt\"", want: "the file that its rdt_config_file names"},
		{text: "partitions:\n\tp:", want: "line 2 is indented with a tab"},
		{text: "{\n\t// a\n\t\"partitions\": {}\n}", want: "remove the comment in line 2"},
		{text: "partitions: {", want: "indented with spaces, or JSON"},
		{text: "```\npartitions:\n```", want: "line 1 is a code fence"},
		{text: "partitions:\n\u00a0 p:", want: "line 2 has the character U+00A0"},
		{text: "partitions:\n---\npartitions:", want: "at lines 1 and 3"},
		{text: bomb, want: "too large with its aliases"},
		{text: "a: &a [*a]", want: "too large with its aliases"},
		{text: "partitions:\n  p:\n    l3Schema: 5%", want: `line 3: unknown key "l3Schema" in "p"`},
		{text: "kind: ConfigMap\ndata:\n  rdt: |\n    partitions: []", want: `entry "rdt": line 1: "partitions" takes indented lines`},
		{text: "partitions:\n  p:\n  p:", want: `line 3: "p" is in "partitions" twice`},
		{text: "options: {l3: {optional: maybe}}", want: "takes true or false"},
		{text: "partitions: {p: {}}", want: "there are no classes"},
		{text: inOnePartition(manyClasses), want: "more than 128 classes"},
		{text: inOnePartition("a/b: {}"), want: "cannot be a directory"},
		{text: inOnePartition(`"": {}, system/default: {}`), want: "defined twice"},
		{text: inOnePartition("a: {l2Allocation: 5%}"), want: `has an l2Allocation, but its partition "p" has none`},
		{text: l3("0xf"), want: "put it in quotes"},
		{text: l3("[5%]"), want: "takes one value"},
		{text: l3("101%"), want: "is no percentage"},
		{text: l3("60-50%"), want: "is no percentage"},
		{text: l3("0%"), want: "no cache at all"},
		{text: l3("half"), want: "is no part of a cache"},
		{text: l3(`"0x5"`), want: "not one unbroken run"},
		{text: l3(`"0x0"`), want: "not one unbroken run"},
		{text: l3(`"10-11"`), host: Host{Ways: 11}, want: "does not fit its partition of 11 ways"},
		{text: l3("{all: {code: 5%, data: 5%}}"), want: "no unified value"},
		{text: l3("{all: {unified: 5%, data: 5%}}"), want: "only one of code and data"},
		{text: l3("{128: 5%}"), want: `"128" names no caches`},
		{text: l3("{0-1: 5%, 1: 6%}"), want: "cache 1 has two values"},
		{text: mb("50%"), want: "takes a list"},
		{text: mb("[]"), want: "the list is empty"},
		{text: mb("[2GBps]"), want: "is no bandwidth"},
		{text: mb("[9MBps]"), want: "use one unit"},
		{text: mb("[50%]"), host: Host{MBps: true}, want: "no value in MBps"},
		{text: two("l3Allocation: 60%", "l3Allocation: 41%"), want: "adds up to 101%"},
		{text: two("l3Allocation: 0%", "l3Allocation: 0%"), want: "adds up to 0%"},
		{text: two("l3Allocation: 60%", "l3Allocation: {all: 40%, 3: 50%}"), want: "on cache 3"},
		{text: two("l3Allocation: 60%", ""), want: "give every partition one"},
		{text: two("l3Allocation: 60%", "l3Allocation: 0-1"), want: "mix a percentage and a mask"},
		{text: two("l3Allocation: 1-60%", "l3Allocation: 9%"), want: "only a class may have"},
		{text: two("l3Allocation: 0-3", "l3Allocation: 3-5"), want: "overlaps another partition in 0x8"},
		{text: two("l3Allocation: 0-3", "l3Allocation: 4-11"), host: Host{Ways: 11}, want: "needs a cache of 12 ways"},
		{text: two("l3Allocation: 2%", "l3Allocation: 3%"), host: Host{Ways: 11}, want: "gets no way"},
	} {
		if _, err := Convert([]byte(c.text), c.host); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.100q: got %v, want %q", c.text, err, c.want)
		}
	}
}
