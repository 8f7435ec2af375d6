package wire

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"
)

// DescribeError explains a failed request to an operator. It leaves out the ports, addresses
// and times that differ between requests, so that the same fault always reads the same.
// The status is zero if no response began.
func DescribeError(err error, status int, timeout time.Duration) string {
	var op *net.OpError
	var errno syscall.Errno
	var netErr interface{ Timeout() bool }
	var invalid x509.CertificateInvalidError
	timedOut := errors.As(err, &netErr) && netErr.Timeout()
	switch {
	case timedOut && errors.As(err, &op) && op.Op == "dial":
		return fmt.Sprintf("timeout: no connection within %s", timeout)
	case timedOut && status == 0:
		return fmt.Sprintf("timeout: no response within %s", timeout)
	case timedOut:
		return fmt.Sprintf("timeout: body not complete within %s", timeout)
	case errors.As(err, &errno):
		return errno.Error()
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "connection closed before the response was complete"
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired:
		return "tls: the certificate has expired, or is not yet valid"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Sprintf("%.200s", err)
	default:
		return fmt.Sprintf("bad response: %.120s", err)
	}
}
