package counters

import (
	"bufio"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// CPU is a kind of processor. On arm64 the vendor is the implementer's code and the model is the part number.
type CPU struct {
	Vendor string `json:"vendor"`
	Family int    `json:"family"`
	Model  int    `json:"model"`
}

func (c CPU) String() string {
	if c.Vendor == "" {
		return "an unnamed CPU"
	}
	return fmt.Sprintf("%s family %#x model %#x", c.Vendor, c.Family, c.Model)
}

// readCPU reads only the first processor of a cpuinfo file, since the kernel is slow to write hundreds.
// What it cannot read stays zero, which is in no Family.
func readCPU(path string) (cpu CPU) {
	file, err := os.Open(path)
	if err != nil {
		return cpu
	}
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan() && lines.Text() != ""; {
		key, value, _ := strings.Cut(lines.Text(), ":")
		value = strings.TrimSpace(value)
		number, _ := strconv.ParseInt(value, 0, 32)
		switch strings.TrimSpace(key) {
		case "vendor_id", "CPU implementer":
			cpu.Vendor = value
		case "cpu family", "CPU architecture":
			cpu.Family = int(number)
		case "model", "CPU part":
			cpu.Model = int(number)
		}
	}
	return cpu
}
