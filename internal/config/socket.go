package config

import (
	"bytes"
	"cmp"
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
func SocketIn(path string) (string, error) { return textIn(path, "socket") }

// HistoryDir is where the service keeps its history, as far as this user can tell.
func HistoryDir() string {
	configured, _ := textIn(DefaultPath, "history_dir") // without the file it is the default
	return cmp.Or(os.Getenv(envPrefix+"HISTORY_DIR"), configured, Default().HistoryDir)
}

func textIn(path, key string) (string, error) {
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
	if value := valueOf(text, key); value != "" {
		return value, nil
	}
	for line := range bytes.Lines(text) {
		if value := valueOf(line, key); value != "" {
			return value, nil
		}
	}
	return "", nil
}

func valueOf(text []byte, wanted string) string {
	var settings map[string]yaml.Node
	_ = yaml.Unmarshal(text, &settings) // bad text sets nothing
	for key, value := range settings {
		if strings.EqualFold(key, wanted) && value.Tag != "!!null" {
			return resolved(&value).Value
		}
	}
	return ""
}
