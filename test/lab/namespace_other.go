//go:build !linux

package lab

import (
	"errors"
	"net/netip"
	"syscall"
)

// Only Linux has namespaces. Elsewhere namespaceIDs fails before any of these is called.

func namespaceAttributes(bool) *syscall.SysProcAttr { return nil }

func prepareNamespace() error { return errors.ErrUnsupported }

func addAlias(string, netip.Addr) error { return errors.ErrUnsupported }

func bindMount(_, _ string) error { return errors.ErrUnsupported }
