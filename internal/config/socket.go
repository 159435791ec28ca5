package config

import (
	"bytes"
	"io"
	"os"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
)

// SocketVariable overrides the file's socket.
const SocketVariable = envPrefix + "SOCKET"

// SocketIn returns the socket that a file sets, or "". It passes over every fault in the file, since
// a daemon that refused a reload still runs. The only error is that the file cannot be read.
func SocketIn(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxBytes))
	if err != nil {
		return "", err
	}
	if decoded, err := textfile.Decode(text); err == nil {
		text = decoded
	}
	if socket := socketOf(text); socket != "" {
		return socket, nil
	}
	for line := range bytes.Lines(text) {
		if socket := socketOf(line); socket != "" {
			return socket, nil
		}
	}
	return "", nil
}

func socketOf(text []byte) string {
	var settings map[string]yaml.Node
	_ = yaml.Unmarshal(text, &settings) // bad text sets nothing
	for key, value := range settings {
		if strings.EqualFold(key, "socket") && value.Tag != "!!null" {
			return resolved(&value).Value
		}
	}
	return ""
}
