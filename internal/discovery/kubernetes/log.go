package kubernetes

import (
	"github.com/go-logr/logr"
	"k8s.io/klog/v2"
)

// client-go logs through klog, which would break the format of our log, and the provider reports
// each failure itself. klog's logger is process-wide and has no lock, so it is set before any goroutine starts.
func init() { klog.SetLogger(logr.Discard()) }
