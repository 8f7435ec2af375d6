package lab

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strings"
)

// Roll runs `xds roll` on a pool. Its command has restart called with each member's name,
// and fails if that does. It returns what xds has printed.
func (s *Server) Roll(ctx context.Context, pool string, restart func(member string) error, flags ...string) (string, error) {
	const request = "restart "
	args := append([]string{"roll", pool, "--api", s.API}, flags...)
	args = append(args, "--", "sh", "-c", `echo "`+request+`$RINGKEEPER_MEMBER" && read status && exit $status`)
	cmd := exec.CommandContext(ctx, s.Binary, args...)
	answers, err := cmd.StdinPipe()
	if err != nil {
		return "", err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return "", err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return "", err
	}
	var printed strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(output, &printed)); lines.Scan(); {
		member, requested := strings.CutPrefix(lines.Text(), request)
		if !requested {
			continue
		}
		if err := restart(member); err != nil {
			fmt.Fprintf(&printed, "restarting %s: %v\n", member, err)
			fmt.Fprintln(answers, 1)
		} else {
			fmt.Fprintln(answers, 0)
		}
	}
	err = cmd.Wait()
	return printed.String(), err
}
