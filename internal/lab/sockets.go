package lab

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
)

// Opened reports whether the process is at the far end of a connection over IPv4.
// On loopback, every process has the same address, so it asks Linux whose socket that is.
func (p *Process) Opened(conn net.Conn) bool {
	var ends []string
	for _, addr := range []net.Addr{conn.RemoteAddr(), conn.LocalAddr()} {
		tcp := addr.(*net.TCPAddr)
		ends = append(ends, fmt.Sprintf("%08X:%04X", binary.NativeEndian.Uint32(tcp.IP.To4()), tcp.Port))
	}
	table, _ := os.ReadFile("/proc/net/tcp") // without it, the answer is no
	_, rest, _ := strings.Cut(string(table), strings.Join(ends, " "))
	line, _, _ := strings.Cut(rest, "\n")
	const inode = 6
	fields := strings.Fields(line)
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID())) // the pattern is valid
	for _, file := range files {
		if target, _ := os.Readlink(file); len(fields) > inode && target == "socket:["+fields[inode]+"]" {
			return true
		}
	}
	return false
}
