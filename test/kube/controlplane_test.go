//go:build lab && cluster

package kube_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const (
	clusterDir = "/run/cluster"
	kubeconfig = clusterDir + "/kubeconfig"
	nodeName   = "lab"
	// nodeIP is a second address of the guest's loopback device, since Kubernetes refuses 127.0.0.1.
	nodeIP = "10.0.0.1"
	// startPatience is for a control plane that starts on the guest's slow cores.
	startPatience = 2 * guest.Patience
)

// clusterFiles trust every client. The guest has no network for another one to come from.
func clusterFiles(t *testing.T) map[string]string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalECPrivateKey(key)
	require.NoError(t, err)
	return map[string]string{
		clusterDir + "/accounts.key": string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der})),
		clusterDir + "/tokens.csv":   "lab,admin,admin,system:masters\n",
		kubeconfig: `apiVersion: v1
kind: Config
current-context: lab
contexts: [{name: lab, context: {cluster: lab, user: admin}}]
clusters: [{name: lab, cluster: {server: "https://127.0.0.1:6443", insecure-skip-tls-verify: true}}]
users: [{name: admin, user: {token: lab}}]`,
		clusterDir + "/kubelet.yaml": `apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cpuManagerPolicy: static
reservedSystemCPUs: "0"
syncFrequency: 5s
resolvConf: ""
makeIPTablesUtilChains: false
localStorageCapacityIsolation: false`,
		"/etc/cni/net.d/lab.conflist": `{"cniVersion": "1.0.0", "name": "lab", "plugins": [{"type": "ptp",
  "ipam": {"type": "host-local", "subnet": "10.1.0.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}]}`,
	}
}

// cluster is a guest that is both the control plane and the only node.
type cluster struct {
	*node
}

// newCluster takes Kubernetes and etcd from the PATH, and returns once the node is ready.
func newCluster(t *testing.T) cluster {
	path := os.Getenv("PATH")
	// Go's workers spin while they wait for each other, which is slow in the lab.
	t.Setenv("GOMAXPROCS", "1")
	t.Setenv("GOGC", "200")
	for name, text := range clusterFiles(t) {
		require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o755))
		require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
	}
	require.NoError(t, os.MkdirAll("/opt/cni", 0o755))
	require.NoError(t, os.Symlink("/usr/lib/cni", "/opt/cni/bin"))
	run(t, "busybox", "ip", "address", "add", nodeIP+"/32", "dev", "lo")
	require.NoError(t, unix.Sethostname([]byte(nodeName)))
	c := cluster{newNode(t)}
	t.Setenv("PATH", guest.Bin+":"+path)
	t.Setenv("KUBECONFIG", kubeconfig)

	c.serve("etcd", "--data-dir=etcd", "--listen-client-urls=http://127.0.0.1:2379", "--advertise-client-urls=http://127.0.0.1:2379",
		"--listen-peer-urls=http://127.0.0.1:2380")
	c.serve("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--cert-dir=certificates", "--advertise-address="+nodeIP,
		"--token-auth-file=tokens.csv", "--authorization-mode=RBAC", "--service-cluster-ip-range=10.2.0.0/24",
		"--service-account-issuer=lab", "--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key",
		"--kubelet-preferred-address-types=InternalIP")
	c.await("ok", "get", "--raw=/readyz")
	c.serve("kube-controller-manager", "--kubeconfig="+kubeconfig, "--leader-elect=false", "--secure-port=0",
		"--controllers=daemonset,garbagecollector,nodelifecycle,serviceaccount")
	c.serve("kube-scheduler", "--kubeconfig="+kubeconfig, "--leader-elect=false", "--secure-port=0")
	c.serve("kubelet", "--kubeconfig="+kubeconfig, "--config=kubelet.yaml", "--node-ip="+nodeIP)
	c.await("True", "get", "node", nodeName, `--output=jsonpath={.status.conditions[?(@.type=="Ready")].status}`)
	return c
}

// serve runs a program until the test ends.
func (c cluster) serve(program string, args ...string) {
	t, logPath := c.t, filepath.Join(clusterDir, program+".log")
	log, err := os.Create(logPath)
	require.NoError(t, err)
	defer log.Close()
	command := exec.Command(program, args...)
	command.Dir, command.Stderr = clusterDir, log
	require.NoError(t, command.Start())
	t.Cleanup(func() {
		stop(command)
		logEnd(t, logPath)
	})
}

func (c cluster) kubectl(args ...string) string {
	c.t.Helper()
	return run(c.t, "kubectl", args...)
}

// await waits until kubectl prints that text.
func (c cluster) await(text string, args ...string) {
	c.t.Helper()
	guest.Within(c.t, startPatience, "kubectl "+strings.Join(args, " "), func() bool {
		time.Sleep(2 * time.Second) // kubectl takes a core for as long as it runs
		out, err := exec.Command("kubectl", args...).Output()
		return err == nil && string(out) == text
	})
}

func (c cluster) create(object any) {
	c.t.Helper()
	text, err := json.Marshal(object)
	require.NoError(c.t, err)
	path := filepath.Join(c.t.TempDir(), "object.json")
	require.NoError(c.t, os.WriteFile(path, text, 0o644))
	c.kubectl("create", "--validate=false", "--filename", path)
}
