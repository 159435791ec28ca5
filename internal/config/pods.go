package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// matchesPod is false for a thread outside any pod, unless the rule asks nothing of pods.
func (r Rule) matchesPod(c *host.Container) bool {
	if c == nil {
		return !r.namesPods()
	}
	return r.Namespace.admits(func(p string) bool { return fits(p, c.Namespace) }) &&
		r.Pod.admits(func(p string) bool { return fits(p, c.Pod) }) &&
		r.Container.admits(func(p string) bool { return fits(p, c.Name) }) &&
		r.QoS.admits(func(p string) bool { return p == c.QoS }) &&
		r.RDTClass.admits(func(p string) bool { return fitsName(p, c.RDTClass) }) &&
		!slices.ContainsFunc(requirements(r.Labels), func(q requirement) bool { return !q.holds(c.Labels) })
}

func (r Rule) namesPods() bool { return r.Namespace+r.Pod+r.Container+r.QoS+r.RDTClass+r.Labels != "" }

// requirement is one term of a label selector.
type requirement struct {
	key, pattern string
	negated      bool
}

// requirements reads key=pattern, key!=pattern, key and !key, as kubectl's selectors have them.
func requirements(labels Patterns) (all []requirement) {
	for term := range strings.FieldsFuncSeq(string(labels), func(r rune) bool { return r == '\n' || r == ',' }) {
		key, pattern, valued := strings.Cut(term, "=")
		q := requirement{pattern: strings.TrimSpace(strings.TrimPrefix(pattern, "="))}
		if valued {
			key, q.negated = strings.CutSuffix(key, "!")
		} else {
			key, q.negated = strings.CutPrefix(strings.TrimSpace(key), "!")
			q.pattern = "*"
		}
		q.key = strings.TrimSpace(key)
		all = append(all, q)
	}
	return all
}

func (q requirement) holds(labels map[string]string) bool {
	value, has := labels[q.key]
	return (has && fits(q.pattern, value)) != q.negated
}

// preparePods checks the keys that concern pods. Errors start with the given words.
func (r *Rule) preparePods(rule string) error {
	errs := []error{
		r.Namespace.check(rule + "namespace"), r.Pod.check(rule + "pod"), r.Container.check(rule + "container"), r.Labels.check(rule + "labels"),
		r.RDTClass.check(rule + "rdt_class"), r.limits(Default()).check(rule),
	}
	classes := r.QoS.list()
	for i := range classes {
		errs = append(errs, oneOf(rule+"qos", &classes[i], host.Guaranteed, host.Burstable, host.BestEffort))
	}
	r.QoS = Patterns(strings.Join(classes, "\n"))
	if slices.ContainsFunc(requirements(r.Labels), func(q requirement) bool { return q.key == "" || strings.ContainsAny(q.key, " :!()*?[") }) {
		errs = append(errs, fmt.Errorf("%slabels is %q; give terms such as app=web, tier!=batch or app", rule, r.Labels))
	}
	return errors.Join(errs...)
}

// limits is how far annotations may go.
type limits struct {
	maxWeight       float64
	maxWays         int
	maxReservedWays int
	minLoss         Share
	ignore          bool
}

// limits puts the rule's over the global ones.
func (r Rule) limits(c Config) limits {
	return limits{
		valueOr(r.AnnotationMaxWeight, c.AnnotationMaxWeight), valueOr(r.AnnotationMaxWays, c.AnnotationMaxWays),
		valueOr(r.AnnotationMaxReservedWays, c.AnnotationMaxReservedWays),
		valueOr(r.AnnotationMinLoss, c.AnnotationMinLoss), valueOr(r.AnnotationIgnore, c.AnnotationIgnore),
	}
}

func (l limits) check(rule string) error {
	return errors.Join(
		between(rule+"annotation_max_weight", l.maxWeight, leastWeight, mostWeight),
		between(rule+"annotation_max_ways", l.maxWays, 0, cbm.MaxWays), checkShare(rule+"annotation_min_loss", l.minLoss, 0),
		between(rule+"annotation_max_reserved_ways", l.maxReservedWays, 0, cbm.MaxWays),
	)
}

// defaultWeight goes by the pod's QoS class. It is 1 for anything else.
func (c Config) defaultWeight(container *host.Container) float64 {
	if container != nil {
		switch container.QoS {
		case host.Guaranteed:
			return c.GuaranteedWeight
		case host.Burstable:
			return c.BurstableWeight
		case host.BestEffort:
			return c.BestEffortWeight
		}
	}
	return 1
}

func valueOr[T any](value *T, otherwise T) T {
	if value == nil {
		return otherwise
	}
	return *value
}
