package rdtimport

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"
	"go.yaml.in/yaml/v3"
	k8syaml "sigs.k8s.io/yaml"
)

// pluginKeys are what nri-plugins adds to goresctrl's keys.
type pluginKeys struct {
	Enable       bool `json:"enable"`
	QoSIsDefault bool `json:"usePodQoSAsDefaultClass"`
	Force        bool `json:"force"`
}

// managerOptions are what CRI Resource Manager adds to goresctrl's options.
type managerOptions struct {
	Mode               string `json:"mode"`
	MonitoringDisabled bool   `json:"monitoringDisabled"`
}

// source is goresctrl's configuration, and what its owner does with it.
type source struct {
	config       rdt.Config
	owner        owner
	qosIsDefault bool     // a container that asks for no class gets the one named after its pod's QoS class
	disabled     bool     // the owner does not apply it
	required     []string // the resources whose option says that they are not optional
}

func decode(text []byte) (source, error) {
	found, err := findBlock(text)
	if err != nil {
		return source{}, errors.Join(err, pasteFault(text))
	}
	file, err := found.decode()
	if err != nil {
		return source{}, errors.Join(inEntry(found.entry, err), pasteFault(text))
	}
	return file, nil
}

func (b block) decode() (source, error) {
	plugin, err := extract[pluginKeys](b.node)
	if err != nil {
		return source{}, err
	}
	manager, err := extract[managerOptions](lookUp(b.node, "options"))
	if err != nil {
		return source{}, err
	}
	file := source{owner: b.owner}
	switch b.owner {
	case nriPlugins:
		file.qosIsDefault = plugin.QoSIsDefault
		file.disabled = !plugin.Enable
		// Helm and the API server both drop a partition that is null.
		remove(lookUp(b.node, "partitions"), func(_, value *yaml.Node) bool { return isNull(value) })
	case resourceManager:
		file.qosIsDefault = true
		file.disabled = manager.Mode != "" && !strings.EqualFold(manager.Mode, "Full")
	}
	file.config, err = strictly[rdt.Config](b.node)
	if err != nil {
		return source{}, err
	}
	options := file.config.Options
	for resource, optional := range map[string]bool{"l2": options.L2.Optional, "l3": options.L3.Optional, "mb": options.MB.Optional} {
		stated := lookUp(b.node, "options", resource, "optional") != nil
		if stated && !optional {
			file.required = append(file.required, resource)
		}
	}
	slices.Sort(file.required)
	return file, nil
}

// extract moves the keys of T out of a mapping, which may be nil.
func extract[T any](mapping *yaml.Node) (T, error) {
	taken := &yaml.Node{Kind: yaml.MappingNode}
	remove(mapping, func(key, value *yaml.Node) bool {
		_, known := fieldFor(reflect.TypeFor[T](), key.Value)
		if known {
			taken.Content = append(taken.Content, key, value)
		}
		return known
	})
	return strictly[T](taken)
}

// strictly decodes as goresctrl's own loader does.
func strictly[T any](node *yaml.Node) (value T, err error) {
	if err := checkShape(node, reflect.TypeFor[T](), "the configuration"); err != nil {
		return value, err
	}
	text, err := yaml.Marshal(node)
	if err != nil {
		return value, err
	}
	if err := k8syaml.UnmarshalStrict(text, &value); err != nil {
		return value, fmt.Errorf("goresctrl cannot read this: %.300w; correct that value", err)
	}
	return value, nil
}
