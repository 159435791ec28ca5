//go:build lab

package guest

import (
	"fmt"

	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// Line is a program as /proc/lab/run takes it. With 0 milliseconds it runs until a signal.
func Line(p sim.Program, milliseconds int) string {
	text := fmt.Sprintf("%s %d %.0f", p.Name, milliseconds, 1000*p.APKI)
	for way := range p.IPC {
		text += fmt.Sprintf(" %.0f %.0f", 1000*p.IPC[way], 1000*p.MPKI[way])
	}
	return text
}
