package config

import (
	"fmt"
	"reflect"
)

// Reloaded returns next, but with c's values for the settings that hold until a restart.
// It also names those of them that differ.
func (c Config) Reloaded(next Config) (merged Config, kept []string) {
	fields := reflect.ValueOf(&next).Elem()
	for field, old := range reflect.ValueOf(c).Fields() {
		value := fields.FieldByIndex(field.Index)
		needsRestart := field.Tag.Get("reload") == "no"
		if needsRestart && !old.Equal(value) {
			value.Set(old)
			kept = append(kept, field.Tag.Get("mapstructure"))
		}
	}
	return next, kept
}

// Changes names the keys that differ in next. It never gives a value, since a pattern of args may hold a secret.
func (c Config) Changes(next Config) []string {
	rules := ruleChanges(c.Rules, next.Rules)
	c.Rules, next.Rules = nil, nil
	return append(changedKeys(c, next), rules...)
}

// ChangesTheLoop reports whether next differs in a setting that the control loop uses.
func (c Config) ChangesTheLoop(next Config) bool {
	next, _ = c.Reloaded(next)
	next.LogLevel = c.LogLevel
	return len(c.Changes(next)) > 0
}

// ruleChanges goes key by key only while that is short, and the rules have kept their numbers.
func ruleChanges(was, now []Rule) []string {
	const mostNamed = 8
	if len(was) != len(now) {
		return []string{fmt.Sprintf("rules (from %d to %d)", len(was), len(now))}
	}
	var changes []string
	for i := range was {
		keys := changedKeys(was[i], now[i])
		hasNewUID := was[i].User == now[i].User && was[i].uids != now[i].uids
		if hasNewUID {
			keys = append(keys, "user")
		}
		for _, key := range keys {
			changes = append(changes, fmt.Sprintf("%s of rule %d", key, i+1))
		}
	}
	if len(changes) > mostNamed {
		return []string{"rules"}
	}
	return changes
}

func changedKeys[T Config | Rule](was, now T) []string {
	var keys []string
	for field, old := range reflect.ValueOf(was).Fields() {
		value := reflect.ValueOf(now).FieldByIndex(field.Index)
		if field.IsExported() && !reflect.DeepEqual(old.Interface(), value.Interface()) {
			keys = append(keys, field.Tag.Get("mapstructure"))
		}
	}
	return keys
}
