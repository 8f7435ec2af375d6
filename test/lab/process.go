package lab

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// Process is a child process, with all that it has printed.
type Process struct {
	Name string

	cmd    *exec.Cmd
	output logBuffer
	done   chan struct{}
}

// Start runs a program in Dir until it exits or the lab closes. On Linux it also
// dies with this process.
func (l *Lab) Start(name, program string, args ...string) (*Process, error) {
	p := &Process{Name: name, cmd: exec.Command(program, args...), done: make(chan struct{})}
	p.cmd.Dir = l.Dir
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	p.cmd.SysProcAttr = childAttributes()
	p.cmd.WaitDelay = time.Second // a grandchild may hold the pipe open

	started := make(chan error)
	go func() {
		// The kernel ties a child's life to the thread that started it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.done)
		err := p.cmd.Start()
		started <- err
		if err == nil {
			_ = p.cmd.Wait() // ExitCode reports the outcome
		}
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.processes = append(l.processes, p)
	l.closers = append(l.closers, p.Kill)
	return p, nil
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns its standard output and standard error so far.
func (p *Process) Log() string { return p.output.String() }

// Done is closed once it has exited.
func (p *Process) Done() <-chan struct{} { return p.done }

// Running reports whether it has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// ExitCode waits for it to exit. The code is -1 if a signal ended it.
func (p *Process) ExitCode() int {
	<-p.done
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends it a signal.
func (p *Process) Signal(s os.Signal) error { return p.cmd.Process.Signal(s) }

// Kill is kill -9, for the workers it has forked too. It returns once it is gone.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // fails only if it has just exited
	}
	<-p.done
}

// Stop sends SIGTERM and waits. It kills a process that takes longer than Timeout, and returns an error.
func (p *Process) Stop() error {
	_ = p.Signal(syscall.SIGTERM) // fails only if it has exited
	select {
	case <-p.done:
		return nil
	case <-time.After(Timeout):
		p.Kill()
		return fmt.Errorf("%s ignored SIGTERM for %s", p.Name, Timeout)
	}
}

// Until is the package's Until, but gives up at once, with the log, if the process exits.
func (p *Process) Until(ctx context.Context, check func() error) error {
	var exited error
	err := Until(ctx, func() error {
		if !p.Running() {
			exited = fmt.Errorf("%s ended with %s:\n%s", p.Name, p.cmd.ProcessState, p.Log())
			return nil
		}
		return check()
	})
	if err != nil {
		return fmt.Errorf("%s: %w", p.Name, err)
	}
	return exited
}

// logBuffer is a buffer that one goroutine can write while others read.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
