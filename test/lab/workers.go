package lab

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// AwaitWorkers waits until Envoy's workers use every update that it has accepted.
//
// Envoy's main thread posts an update to the workers and acknowledges it at once, and nothing
// reports when they have applied it. But a post wakes a worker, which does not wait for events
// again until it has run all that was posted. So it is enough to see each of them waiting once.
// The main thread goes first, as it may still be posting, and last, as workers post back to it.
func (e *Envoy) AwaitWorkers(ctx context.Context) error {
	main, workers := e.threads()
	for _, thread := range slices.Concat([]string{main}, workers, []string{main}) {
		err := Until(ctx, func() error {
			if e.Running() && !isIdle(thread) {
				return fmt.Errorf("a thread of %s is still busy: %s", e.Name, thread)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// threads returns the directories under /proc of the main thread and of the workers.
func (e *Envoy) threads() (main string, workers []string) {
	tasks := fmt.Sprintf("/proc/%d/task", e.PID())
	all, _ := filepath.Glob(tasks + "/*") // the pattern is valid
	for _, thread := range all {
		if strings.HasPrefix(readProc(thread, "comm"), "wrk:") {
			workers = append(workers, thread)
		}
	}
	return fmt.Sprintf("%s/%d", tasks, e.PID()), workers
}

// isIdle reports whether a thread is asleep, other than on a lock.
func isIdle(thread string) bool {
	// The state follows the thread's name, which is in parentheses.
	asleep := strings.Contains(readProc(thread, "stat"), ") S ")
	return asleep && !strings.Contains(readProc(thread, "wchan"), "futex")
}

// readProc returns a file of a thread, or "" if the thread has ended.
func readProc(thread, file string) string {
	data, _ := os.ReadFile(filepath.Join(thread, file))
	return string(data)
}
