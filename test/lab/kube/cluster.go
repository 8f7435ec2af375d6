package kube

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"ringkeeper/test/lab"
)

const (
	// NodeIP is the address at which pods reach the process that runs the cluster.
	NodeIP = "10.244.0.1"

	serviceRange = "10.96.0.0/24"
	apiPort      = "6443"
)

// Cluster has one node. It needs root. Its methods belong on one goroutine, but for a Pod's.
type Cluster struct {
	*APIServer
	// Lab has every process of the cluster.
	Lab *lab.Lab

	image  Image
	envoy  string
	dns    *lab.DNS
	lastIP netip.Addr
	// proxied has the names of the Services that have an address.
	proxied map[string]bool
	closers []func()

	mu   sync.Mutex // guards pods, and each one's Endpoint
	pods []*Pod
}

// Start starts a cluster that has our image, from an archive that `make image` could have written.
// Any other image stands for this machine's programs, with envoy as the path of one more.
// Close the cluster even after an error.
func (c *Cluster) Start(ctx context.Context, archive, envoy string) (err error) {
	c.envoy, c.lastIP, c.proxied, c.dns = envoy, netip.MustParseAddr(NodeIP), map[string]bool{}, &lab.DNS{}
	if c.Lab, err = lab.New(); err != nil {
		return err
	}
	c.closers = append(c.closers, c.Lab.Close)
	if c.image, err = UnpackImage(ctx, archive, filepath.Join(c.Lab.Dir, "image")); err != nil {
		return err
	}
	err = IP(ctx, "link add br0 address 02:00:00:00:00:01 type bridge", "address add "+NodeIP+"/16 dev br0", "link set br0 up",
		"route add local "+serviceRange+" dev lo")
	if err != nil {
		return err
	}
	if err := c.Lab.ServeDNS(NodeIP+":53", c.dns, "udp", "tcp"); err != nil {
		return err
	}
	if c.APIServer, err = StartAPIServer(ctx, c.Lab, NodeIP+":"+apiPort); err != nil {
		return err
	}
	strict := map[string]any{"apiVersion": "v1", "kind": "Namespace", "metadata": map[string]any{
		"name": Namespace, "labels": map[string]string{"pod-security.kubernetes.io/enforce": "restricted"},
	}}
	account := map[string]any{"apiVersion": "v1", "kind": "ServiceAccount", "metadata": map[string]string{"name": "default"}}
	return errors.Join(
		c.Call(ctx, http.MethodPatch, "/api/v1/namespaces/"+Namespace, strict, nil),
		c.Call(ctx, http.MethodPatch, Path("v1", "serviceaccounts/default"), account, nil))
}

// Close ends every container and process.
func (c *Cluster) Close() {
	for _, end := range slices.Backward(c.closers) {
		end()
	}
}

// Install installs or upgrades a release of the chart, with the text of a values file.
// Running pods see the new ConfigMaps and Secrets.
func (c *Cluster) Install(ctx context.Context, release, values string) error {
	root, err := lab.Root(ctx)
	if err != nil {
		return err
	}
	helm, err := Tool(ctx, "helm")
	if err != nil {
		return err
	}
	_, err = lab.Output(ctx, values, helm, "upgrade", "--install", release, filepath.Join(root, "packaging", "helm"),
		"--values", "-", "--kubeconfig", c.Kubeconfig, "--namespace", Namespace)
	if err != nil {
		return err
	}
	for _, p := range c.pods {
		if err := p.writeVolumes(ctx); err != nil {
			return err
		}
	}
	return c.proxyServices(ctx)
}

// IP runs commands of iproute2 in this process's network.
func IP(ctx context.Context, commands ...string) error { return ipIn(ctx, os.Getpid(), commands...) }

func ipIn(ctx context.Context, pid int, commands ...string) error {
	if !lab.InNamespace() {
		return errors.New("this would change the machine's network; run it in a namespace")
	}
	ip, err := lab.Program("ip", "iproute2")
	if err == nil {
		_, err = lab.Output(ctx, strings.Join(commands, "\n"), "nsenter", "--net", "--target", fmt.Sprint(pid), ip, "-batch", "-")
	}
	return err
}
