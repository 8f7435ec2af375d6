package kube

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"

	"ringkeeper/test/lab"
)

// Pod is a running pod with one container, and a network of its own.
type Pod struct {
	// Process is the runc of its container.
	*lab.Process
	IP netip.Addr

	cluster  *Cluster
	template corev1.Pod
	services []corev1.Service
	endpoint Endpoint
	dir      string
	// pause holds the pod's network.
	pause *lab.Process
}

// Run starts a pod of a workload, such as "deployments/web", and waits until it is ready.
func (c *Cluster) Run(ctx context.Context, workload, name string) (*Pod, error) {
	c.lastIP = c.lastIP.Next()
	p := &Pod{IP: c.lastIP, cluster: c, endpoint: Endpoint{Name: name, IP: c.lastIP}, dir: filepath.Join(c.Lab.Dir, c.lastIP.String())}
	if err := p.admit(ctx, workload); err != nil {
		return nil, err
	}
	if err := errors.Join(p.writeVolumes(ctx), p.connect(ctx)); err != nil {
		return nil, err
	}
	if err := c.change(ctx, p, func() { c.pods = append(c.pods, p) }); err != nil {
		return nil, err
	}
	for _, container := range p.template.Spec.InitContainers {
		process, err := p.start(container)
		if err != nil {
			return nil, err
		}
		if process.ExitCode() != 0 {
			return nil, fmt.Errorf("%s failed:\n%s", process.Name, process.Log())
		}
	}
	if err := p.Restart(ctx); err != nil {
		return nil, err
	}
	return p, p.SetReady(ctx, true)
}

// admit has the API server judge the pod, and complete it, without storing it.
func (p *Pod) admit(ctx context.Context, workload string) error {
	var owner appsv1.StatefulSet // a Deployment has the same template
	if err := p.cluster.Call(ctx, http.MethodGet, Path("apps/v1", workload), nil, &owner); err != nil {
		return err
	}
	pod := corev1.Pod{ObjectMeta: owner.Spec.Template.ObjectMeta, Spec: owner.Spec.Template.Spec}
	pod.Name = p.endpoint.Name
	for _, claim := range owner.Spec.VolumeClaimTemplates {
		source := &corev1.PersistentVolumeClaimVolumeSource{ClaimName: claim.Name + "-" + pod.Name}
		pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: claim.Name, VolumeSource: corev1.VolumeSource{PersistentVolumeClaim: source}})
	}
	if err := p.cluster.Call(ctx, http.MethodPost, Path("v1", "pods?dryRun=All"), pod, &p.template); err != nil {
		return err
	}
	services, err := p.cluster.services(ctx)
	p.services = slices.DeleteFunc(services, func(s corev1.Service) bool { return !selects(s, p) })
	return err
}

// connect gives the pod a network that is joined to the node's bridge.
func (p *Pod) connect(ctx context.Context) (err error) {
	p.pause, err = p.cluster.Lab.Start("network of "+p.endpoint.Name, "unshare", "--net", "sh", "-c", "echo made; exec sleep infinity")
	if err != nil {
		return err
	}
	err = p.pause.Until(ctx, func() error {
		if p.pause.Log() == "" {
			return os.ErrNotExist
		}
		return nil
	})
	if err != nil {
		return err
	}
	pid := p.pause.PID()
	if err := IP(ctx, fmt.Sprintf("link add veth%d master br0 up type veth peer name eth0 netns %[1]d", pid)); err != nil {
		return err
	}
	return ipIn(ctx, pid, "link set lo up", "link set eth0 up", fmt.Sprintf("address add %s/16 dev eth0", p.IP), "route add default via "+NodeIP)
}

func (p *Pod) container() corev1.Container { return p.template.Spec.Containers[0] }

// Restart starts the pod's container, killing any that runs, and waits until its probes pass. It needs no API server.
func (p *Pod) Restart(ctx context.Context) (err error) {
	if p.Process != nil {
		p.signal(ctx, "KILL")
	}
	if p.Process, err = p.start(p.container()); err != nil {
		return err
	}
	return p.Until(ctx, func() error {
		return errors.Join(p.probe(ctx, p.container().ReadinessProbe), p.probe(ctx, p.container().LivenessProbe))
	})
}

func (p *Pod) probe(ctx context.Context, probe *corev1.Probe) error {
	switch {
	case probe == nil:
		return nil
	case probe.TCPSocket != nil:
		conn, err := net.Dial("tcp", p.addr(probe.TCPSocket.Port))
		if err != nil {
			return err
		}
		return conn.Close()
	}
	addr := p.addr(probe.HTTPGet.Port)
	response, err := lab.Send(ctx, addr, lab.Request{Host: addr, URI: probe.HTTPGet.Path})
	if err == nil && response.Status != http.StatusOK {
		err = fmt.Errorf("%s answers %d", probe.HTTPGet.Path, response.Status)
	}
	return err
}

// SetReady publishes the pod's readiness.
func (p *Pod) SetReady(ctx context.Context, ready bool) error {
	return p.cluster.change(ctx, p, func() { p.endpoint.Ready = ready })
}

// Terminate publishes that the pod is terminating. It goes on running until Stop.
func (p *Pod) Terminate(ctx context.Context) error {
	return p.cluster.change(ctx, p, func() { p.endpoint.Terminating = true })
}

// Stop runs the pod's preStop hook, sends SIGTERM, waits for the container, and removes the pod.
func (p *Pod) Stop(ctx context.Context) error {
	if hooks := p.container().Lifecycle; hooks != nil {
		if _, err := p.Exec(ctx, hooks.PreStop.Exec.Command...); err != nil {
			return err
		}
	}
	p.signal(ctx, "TERM")
	if p.ExitCode() != 0 {
		return fmt.Errorf("on SIGTERM %s ended with code %d:\n%s", p.Name, p.ExitCode(), p.Log())
	}
	p.pause.Kill()
	c := p.cluster
	return c.change(ctx, p, func() { c.pods = slices.DeleteFunc(c.pods, func(other *Pod) bool { return other == p }) })
}
