package lab

import (
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// namespaceAttributes gives a child its own network and mounts, and if asUser is set,
// a user namespace in which this process's user is root.
func namespaceAttributes(asUser bool) *syscall.SysProcAttr {
	attributes := childAttributes()
	attributes.Cloneflags = unix.CLONE_NEWNET | unix.CLONE_NEWNS
	if asUser {
		attributes.Cloneflags |= unix.CLONE_NEWUSER
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return attributes
}

// prepareNamespace keeps later mounts from spreading to the machine, and brings up lo.
func prepareNamespace() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
	return configureInterface(unix.SIOCSIFFLAGS, request)
}

// addAlias gives an interface one more address, under a label such as lo:1.
func addAlias(label string, ip netip.Addr) error {
	set := func(operation uint, value []byte) error {
		request, err := unix.NewIfreq(label)
		if err != nil {
			return err
		}
		if err := request.SetInet4Addr(value); err != nil {
			return err
		}
		return configureInterface(operation, request)
	}
	if err := set(unix.SIOCSIFADDR, ip.AsSlice()); err != nil {
		return err
	}
	return set(unix.SIOCSIFNETMASK, []byte{255, 255, 255, 255})
}

func configureInterface(operation uint, request *unix.Ifreq) error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(socket) }() // nothing was written
	return unix.IoctlIfreq(socket, operation, request)
}

func bindMount(source, target string) error { return unix.Mount(source, target, "", unix.MS_BIND, "") }
