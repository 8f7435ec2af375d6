package lab

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// Opened reports whether the process is at the far end of a connection over IPv4.
// On loopback, every process has the same address, so it asks Linux whose socket that is.
func (p *Process) Opened(conn net.Conn) bool {
	socket := fmt.Sprintf("socket:[%d]", inodeOf(conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr)))
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID())) // the pattern is valid
	return slices.ContainsFunc(files, func(file string) bool {
		target, _ := os.Readlink(file) // it may have been closed
		return target == socket
	})
}

// inodeOf returns the inode of a TCP socket, or zero. It uses sock_diag(7), because reading
// /proc/net/tcp is slow on a busy machine, and can miss a line.
func inodeOf(from, to *net.TCPAddr) uint32 {
	// Linux's values, which package syscall lacks on other systems.
	const (
		netlink   = 16 // AF_NETLINK
		sockDiag  = 4  // NETLINK_SOCK_DIAG
		byFamily  = 20 // SOCK_DIAG_BY_FAMILY
		isRequest = 1  // NLM_F_REQUEST
		anyValue  = 1<<32 - 1
	)
	// query is a struct nlmsghdr followed by a struct inet_diag_req_v2.
	type query struct {
		Length                   uint32
		Type, Flags              uint16
		_                        [8]byte
		Family, Protocol         uint8
		_                        [2]byte
		States                   uint32
		FromPort, ToPort         [2]byte
		From, To                 [16]byte
		Device, Cookie1, Cookie2 uint32
	}
	q := query{
		Type: byFamily, Flags: isRequest, Family: syscall.AF_INET, Protocol: syscall.IPPROTO_TCP,
		States: anyValue, Cookie1: anyValue, Cookie2: anyValue,
	}
	q.Length = uint32(binary.Size(q))
	binary.BigEndian.PutUint16(q.FromPort[:], uint16(from.Port))
	binary.BigEndian.PutUint16(q.ToPort[:], uint16(to.Port))
	copy(q.From[:], from.IP.To4())
	copy(q.To[:], to.IP.To4())

	fd, err := syscall.Socket(netlink, syscall.SOCK_DGRAM, sockDiag)
	if err != nil {
		return 0
	}
	kernel := os.NewFile(uintptr(fd), "sock_diag")
	defer kernel.Close()
	if binary.Write(kernel, binary.NativeEndian, q) != nil {
		return 0
	}
	const typeAt, inodeAt = 4, 84 // offsets in the answer
	answer := make([]byte, 1024)
	if _, err := kernel.Read(answer); err != nil || binary.NativeEndian.Uint16(answer[typeAt:]) != byFamily {
		return 0
	}
	return binary.NativeEndian.Uint32(answer[inodeAt:])
}
