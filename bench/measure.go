package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

func heading(columns ...string) {
	row(columns...)
	fmt.Println(strings.Repeat("|---", len(columns)) + "|")
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func percent(part, whole int) string { return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(whole)) }

func mebibytes(n float64) string { return fmt.Sprintf("%.0f MiB", n) }

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }

// memory returns a line of a process's status in MiB: VmRSS for what is resident
// now, or VmHWM for its peak.
func memory(pid int, field string) float64 {
	status := string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))))
	_, rest, _ := strings.Cut(status, field+":")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) / 1024
}

// cpu returns the processor time that a process's threads have used.
func cpu(pid int) (used time.Duration) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))) {
		used += threadCPU(path)
	}
	return used
}

// mainThreadCPU is cpu for the first thread alone, on which Envoy applies its configuration.
func mainThreadCPU(pid int) time.Duration {
	return threadCPU(fmt.Sprintf("/proc/%[1]d/task/%[1]d/schedstat", pid))
}

// threadCPU reads a thread's schedstat file. A thread that has ended counts as zero.
func threadCPU(path string) time.Duration {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0
	}
	return time.Duration(must(strconv.ParseInt(strings.Fields(string(text))[0], 10, 64)))
}
