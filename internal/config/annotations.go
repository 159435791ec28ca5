package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
)

// The annotations, without their prefix.
const (
	weightAnnotation  = "weight"
	minWaysAnnotation = "min-ways"
	maxLossAnnotation = "max-loss"
	ignoreAnnotation  = "ignore"

	reservedCacheAnnotation = "reserved-cache"
	maxCacheAnnotation      = "max-cache"
	maxBandwidthAnnotation  = "max-bandwidth"
)

// A pod can have 256 KiB of annotations, and any tenant may write them. These keep them out of logs and statuses.
const maxFaults, maxAnnotationBytes = 8, 64

// annotate applies what a pod asks for, where the rule is silent and as far as the limits allow.
func (p *Policy) annotate(annotations map[string]string, r Rule, l limits) {
	var faults []string
	for _, key := range slices.Sorted(maps.Keys(annotations)) {
		name := strings.TrimPrefix(key, host.AnnotationPrefix)
		if err := p.take(name, annotations[key], r, l); err != nil && len(faults) < maxFaults {
			faults = append(faults, fmt.Sprintf("annotation %.*q %v", maxAnnotationBytes, key, err))
		}
	}
	p.faults = strings.Join(faults, "\n")
}

// take returns what the pod's owner should know: that the annotation is ignored, cut to a limit, or likely a mistake.
func (p *Policy) take(name, text string, r Rule, l limits) error {
	allotted := r.Allotment().Exists() // A pod that took a class of its own would escape its rule's.
	ruled := map[string]bool{
		weightAnnotation: r.Weight != nil, minWaysAnnotation: r.MinWays > 0, maxLossAnnotation: r.MaxLoss != nil, ignoreAnnotation: r.Ignore,
		reservedCacheAnnotation: allotted, maxCacheAnnotation: allotted, maxBandwidthAnnotation: allotted,
	}
	_, known := ruled[name]
	switch {
	case !known:
		return unknownAnnotation(name, slices.Sorted(maps.Keys(ruled)))
	case ruled[name]:
		return fmt.Errorf("is ignored, because rule %d sets that", r.number)
	case name == reservedCacheAnnotation, name == maxCacheAnnotation, name == maxBandwidthAnnotation:
		return p.allot(name, text, r, l)
	case name == weightAnnotation:
		return ask(&p.Weight, text, leastWeight, math.MaxFloat64, "annotation_max_weight", func(weight float64) float64 {
			return min(weight, max(l.maxWeight, p.Weight))
		})
	case name == minWaysAnnotation:
		return ask(&p.AskedWays, text, 0, math.MaxInt, "annotation_max_ways", func(ways int) int { return min(ways, l.maxWays) })
	case name == maxLossAnnotation:
		return p.askLoss(text, l)
	}
	ignore, err := annotationValue[bool](text)
	if ignore && !l.ignore {
		return errors.New("is ignored, because annotation_ignore is false")
	}
	p.OptedOut = ignore
	return err
}

func unknownAnnotation(name string, known []string) error {
	meant := meantKey(name, known)
	if meant == "" {
		return errors.New("is unknown, and is ignored; remove it")
	}
	return fmt.Errorf("is unknown, and is ignored; did you mean %s%s?", host.AnnotationPrefix, meant)
}

func (p *Policy) askLoss(text string, l limits) error {
	loss := Share(p.MaxLoss)
	least := min(l.minLoss, loss)
	err := ask(&loss, text, 0, 1, "annotation_min_loss", func(asked Share) Share { return max(asked, least) })
	p.MaxLoss = float64(loss)
	doubt := doubtShare(text)
	if err == nil && doubt != "" {
		return errors.New(doubt)
	}
	return err
}

// allot takes one part of the pod's own allotment. Only the host can tell whether that fits.
func (p *Policy) allot(name, text string, r Rule, l limits) (err error) {
	switch {
	case r.Ignore:
		return fmt.Errorf("is ignored, because rule %d ignores the pod", r.number)
	case name == maxBandwidthAnnotation:
		p.Allotment.MaxBandwidth, err = annotationValue[Bandwidth](text)
	case name == maxCacheAnnotation:
		p.Allotment.MaxCache, err = annotationValue[CacheSize](text)
	case l.maxReservedWays == 0:
		return errors.New("is ignored, because annotation_max_reserved_ways is 0")
	default:
		p.Allotment.ReservedCache, err = annotationValue[CacheSize](text)
		p.MostReservedWays = l.maxReservedWays
	}
	p.Annotated = p.Allotment.Exists()
	return err
}

// ask sets a number to what the text asks for, or to what the limit with that key leaves of it.
func ask[T int | ~float64](setting *T, text string, low, high T, key string, limit func(T) T) error {
	asked, err := annotationValue[T](text)
	switch within := asked >= low && asked <= high; {
	case err != nil:
		return err
	case !within && high == 1:
		return fmt.Errorf("is ignored: it is %v; give a share from 0 to 100%%, with its percent sign", asked)
	case !within:
		return fmt.Errorf("is ignored: it is %v; give a number from %v up", asked, low)
	}
	*setting = limit(asked)
	if *setting != asked {
		return fmt.Errorf("asks for %v, and %s holds it to %v", asked, key, *setting)
	}
	return nil
}

// annotationValue reads the text as the configuration file's would be read.
func annotationValue[T any](text string) (value T, err error) {
	if len(text) > maxAnnotationBytes {
		return value, fmt.Errorf("is ignored: it is longer than %d bytes; give one value", maxAnnotationBytes)
	}
	converted, err := strictly(reflect.TypeFor[string](), reflect.TypeFor[T](), text)
	if err != nil {
		return value, fmt.Errorf("is ignored: it %w", err)
	}
	return reflect.ValueOf(converted).Convert(reflect.TypeFor[T]()).Interface().(T), nil
}

// Faults says which of the pod's annotations are ignored or cut, and why.
func (p Policy) Faults() []string { return Patterns(p.faults).list() }
