package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
)

// parentVariable marks a process that Rerun started. It names the parent's namespaces.
const parentVariable = "RINGKEEPER_LAB_PARENT_NAMESPACES"

// RunInNamespace runs one test of this test binary again, as Rerun does.
//
// The test should call it unless InNamespace is true, and otherwise go on to NewNamespace.
func RunInNamespace(ctx context.Context, test string, env ...string) (string, error) {
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(test), "/", "$/^") + "$"
	output, err := Rerun(ctx, []string{"-test.v", "-test.run", pattern}, env...)
	if err == nil && !strings.Contains(output, "--- PASS: "+test+" ") {
		err = fmt.Errorf("in its namespace the test did not run:\n%s", output)
	}
	return output, err
}

// Rerun runs this program again, in new network and mount namespaces, with env added to its environment,
// and returns what it prints. The network has only a loopback interface, so nothing can leave it.
// Without the privilege for that it also makes a user namespace. It needs Linux.
func Rerun(ctx context.Context, args []string, env ...string) (string, error) {
	binary, err := os.Executable()
	if err != nil {
		return "", err
	}
	parent, err := namespaceIDs()
	if err != nil {
		return "", err
	}
	run := func(asUser bool) ([]byte, error) {
		cmd := exec.CommandContext(ctx, binary, args...)
		cmd.Env = append(os.Environ(), env...)
		cmd.Env = append(cmd.Env, parentVariable+"="+strings.Join(parent, " "))
		cmd.SysProcAttr = namespaceAttributes(asUser)
		return cmd.CombinedOutput()
	}

	// The kernel ties a child's life to the thread that started it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	output, err := run(false)
	if errors.Is(err, os.ErrPermission) {
		output, err = run(true)
	}
	var exit *exec.ExitError
	switch {
	case errors.As(err, &exit):
		return "", fmt.Errorf("in its namespace it ended with %w:\n%s", err, output)
	case err != nil:
		return "", fmt.Errorf("making a namespace: %w; run as root, or allow unprivileged user namespaces", err)
	}
	return string(output), nil
}

// InNamespace reports whether Rerun started this process.
func InNamespace() bool { return os.Getenv(parentVariable) != "" }

// namespaceIDs names this process's network and mount namespaces.
func namespaceIDs() ([]string, error) {
	var ids []string
	for _, kind := range []string{"net", "mnt"} {
		id, err := os.Readlink("/proc/self/ns/" + kind)
		if err != nil {
			return nil, fmt.Errorf("%w; namespaces need Linux", err)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// Namespace changes the network and the files that a process started by Rerun sees,
// along with its children. Its methods belong on one goroutine.
type Namespace struct {
	addresses int
	dir       string
	// files gives the file in dir that is mounted on each path.
	files map[string]string
}

// NewNamespace brings up the loopback interface, so it must come before New. It
// refuses unless Rerun started this process, so it never changes the machine.
func NewNamespace() (*Namespace, error) {
	ids, err := namespaceIDs()
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		if !InNamespace() || strings.Contains(os.Getenv(parentVariable), id) {
			return nil, errors.New("this process has no namespace of its own; start it with Rerun")
		}
	}
	if err := prepareNamespace(); err != nil {
		return nil, fmt.Errorf("preparing the namespace: %w; run as root, or allow unprivileged user namespaces", err)
	}
	dir, err := os.MkdirTemp("", "ringkeeper-namespace-")
	return &Namespace{dir: dir, files: map[string]string{}}, err
}

// AddAddress adds an IPv4 address to the loopback interface.
func (n *Namespace) AddAddress(ip netip.Addr) error {
	n.addresses++
	if err := addAlias(fmt.Sprint("lo:", n.addresses), ip); err != nil {
		return fmt.Errorf("adding %s to lo: %w", ip, err)
	}
	return nil
}

// SetFile gives an existing file, such as /etc/resolv.conf, another text within the namespace.
func (n *Namespace) SetFile(path, text string) error {
	if source, mounted := n.files[path]; mounted {
		return os.WriteFile(source, []byte(text), 0o644)
	}
	source := filepath.Join(n.dir, fmt.Sprint(len(n.files)))
	if err := os.WriteFile(source, []byte(text), 0o644); err != nil {
		return err
	}
	if err := bindMount(source, path); err != nil {
		return fmt.Errorf("mounting on %s: %w", path, err)
	}
	n.files[path] = source
	return nil
}

// Close removes the files that SetFile wrote. The namespace ends with its last process.
func (n *Namespace) Close() { os.RemoveAll(n.dir) }
