package kube

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/opencontainers/runtime-spec/specs-go"
	corev1 "k8s.io/api/core/v1"

	"ringkeeper/test/lab"
)

const resolvConf = "search " + Namespace + ".svc.cluster.local svc.cluster.local cluster.local\nnameserver " + NodeIP + "\noptions ndots:5\n"

// hostFiles stand in for the images of Envoy and Varnish.
var hostFiles = []string{"/bin", "/lib", "/lib64", "/sbin", "/usr", "/etc/alternatives", "/etc/ld.so.cache"}

// start runs one of the pod's containers with runc.
func (p *Pod) start(container corev1.Container) (*lab.Process, error) {
	bundle := filepath.Join(p.dir, container.Name)
	config, err := json.Marshal(p.spec(container, bundle))
	if err != nil {
		return nil, err
	}
	err = errors.Join(os.MkdirAll(filepath.Join(bundle, "root"), 0o755),
		lab.Save(filepath.Join(bundle, "config.json"), string(config)), lab.Save(filepath.Join(bundle, "resolv.conf"), resolvConf))
	if err != nil {
		return nil, err
	}
	runc, err := lab.Program("runc", "runc")
	if err != nil {
		return nil, err
	}
	c, id := p.cluster, p.id(container)
	c.closers = append(c.closers, func() { _, _ = c.runc(context.Background(), "delete", "--force", id) }) // it may have gone
	return c.Lab.Start(p.endpoint.Name+"/"+container.Name, runc, "--root", c.runcRoot(), "run", "--bundle", bundle, id)
}

// id names a container. It also names its control group, so it differs from those of other labs.
func (p *Pod) id(container corev1.Container) string {
	return fmt.Sprintf("%s-%s-%s", filepath.Base(p.cluster.Lab.Dir), p.IP, container.Name)
}

// spec gives a container no capabilities, whatever it asks for.
func (p *Pod) spec(container corev1.Container, bundle string) specs.Spec {
	image := p.cluster.image
	mounts := []specs.Mount{
		{Destination: "/proc", Type: "proc", Source: "proc"},
		{Destination: "/dev", Type: "tmpfs", Source: "tmpfs", Options: []string{"nosuid", "mode=755"}},
		bind(filepath.Join(bundle, "resolv.conf"), "/etc/resolv.conf", "ro"),
	}
	if container.Image != image.Name {
		image = Image{Root: filepath.Join(bundle, "root")}
		image.Env = []string{"PATH=/opt:/usr/sbin:/usr/bin:/sbin:/bin"}
		mounts = append(mounts, bind(p.cluster.envoy, "/opt/envoy", "ro"))
		for _, path := range hostFiles {
			if _, err := os.Stat(path); err == nil {
				mounts = append(mounts, bind(path, path, "ro"))
			}
		}
	}
	security := p.template.Spec.SecurityContext
	args, env := p.command(container, image)
	return specs.Spec{
		Version: "1.0.2", Hostname: p.endpoint.Name, Mounts: append(mounts, p.mounts(container)...),
		Root: &specs.Root{Path: image.Root, Readonly: *container.SecurityContext.ReadOnlyRootFilesystem},
		Process: &specs.Process{
			Args: args, Env: env, Cwd: "/", NoNewPrivileges: true, Capabilities: &specs.LinuxCapabilities{},
			Rlimits: []specs.POSIXRlimit{{Type: "RLIMIT_NOFILE", Soft: 1024, Hard: 4096}}, // the soft limit is containerd's
			User:    specs.User{UID: uint32(*security.RunAsUser), GID: uint32(*security.RunAsGroup), AdditionalGids: []uint32{uint32(*security.FSGroup)}},
		},
		Linux: &specs.Linux{Namespaces: []specs.LinuxNamespace{
			{Type: specs.PIDNamespace}, {Type: specs.MountNamespace}, {Type: specs.UTSNamespace}, {Type: specs.IPCNamespace},
			{Type: specs.NetworkNamespace, Path: fmt.Sprintf("/proc/%d/ns/net", p.pause.PID())},
		}},
	}
}

func (p *Pod) mounts(container corev1.Container) (mounts []specs.Mount) {
	volumes := p.template.Spec.Volumes
	for _, mount := range container.VolumeMounts {
		dir, writable := p.volumeDir(volumes[slices.IndexFunc(volumes, func(v corev1.Volume) bool { return v.Name == mount.Name })])
		access := "ro"
		if writable {
			access = "rw"
		}
		mounts = append(mounts, bind(dir, mount.MountPath, access))
	}
	return mounts
}

func bind(source, destination, access string) specs.Mount {
	return specs.Mount{Destination: destination, Type: "bind", Source: source, Options: []string{"rbind", access}}
}

// command returns a container's arguments and environment. A variable from a field is the pod's name.
func (p *Pod) command(container corev1.Container, image Image) (args, env []string) {
	env = slices.Concat(image.Env, []string{"KUBERNETES_SERVICE_HOST=" + NodeIP, "KUBERNETES_SERVICE_PORT=" + apiPort})
	references := []string{"$$", "$"}
	for _, variable := range container.Env {
		if variable.ValueFrom != nil {
			variable.Value = p.endpoint.Name
		}
		env = append(env, variable.Name+"="+variable.Value)
		references = append(references, "$("+variable.Name+")", variable.Value)
	}
	command := container.Command
	if command == nil {
		command = image.Entrypoint
	}
	for _, arg := range slices.Concat(command, container.Args) {
		args = append(args, strings.NewReplacer(references...).Replace(arg))
	}
	return args, env
}

// Exec runs a command in the pod's container, and returns its standard output.
func (p *Pod) Exec(ctx context.Context, command ...string) (string, error) {
	return p.cluster.runc(ctx, append([]string{"exec", p.id(p.container())}, command...)...)
}

// signal signals the pod's container, and waits until it has ended.
func (p *Pod) signal(ctx context.Context, name string) {
	_, _ = p.cluster.runc(ctx, "kill", p.id(p.container()), name) // fails only if it has ended
	<-p.Done()
}

func (c *Cluster) runcRoot() string { return filepath.Join(c.Lab.Dir, "runc") }

func (c *Cluster) runc(ctx context.Context, args ...string) (string, error) {
	runc, err := lab.Program("runc", "runc")
	if err != nil {
		return "", err
	}
	return lab.Output(ctx, "", runc, append([]string{"--root", c.runcRoot()}, args...)...)
}
