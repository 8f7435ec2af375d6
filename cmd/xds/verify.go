package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ringkeeper/internal/api"
	"ringkeeper/internal/purge/verify"
)

// verifyPurge is `xds purge --verify`.
func verifyPurge(cmd *cobra.Command, client *api.Client, args []string, timeout time.Duration, asJSON bool) error {
	if len(args) != 1 || args[0] == "-" {
		return usageError{errors.New("--verify takes one URL")}
	}
	report, err := client.Verify(cmd.Context(), args[0], timeout)
	if err != nil {
		return err
	}
	if asJSON {
		_ = printJSON(cmd.OutOrStdout(), report) // the exit status reports the verdict, not the printing
	} else {
		printVerification(cmd.OutOrStdout(), report)
	}
	if !report.Proven {
		return exit(exitFailure)
	}
	return nil
}

// printVerification prints each member's verdict with its evidence, and then the conclusion.
func printVerification(w io.Writer, report verify.Report) {
	paint := painter(w)
	forms := map[string]int{} // a member has a result for each form in which it gets the URL
	for _, m := range report.Members {
		forms[m.Pool+"/"+m.Member]++
	}
	for _, m := range report.Members {
		name := m.Pool + "/" + m.Member
		if forms[name] > 1 {
			name += " (" + m.Forwarded + ")"
		}
		name, reason := printable(name), printable(m.Reason)
		switch m.Verdict {
		case verify.Cleared:
			fmt.Fprintf(w, "%s: %s: %s\n", name, paint(green, "cleared"), reason)
		case verify.Kept:
			fmt.Fprintf(w, "%s: %s: %s\n", name, paint(red, "kept its copy"), reason)
			fmt.Fprintf(w, "  variants: %s\n  likely cause: %s\n", strings.Join(m.Variants, ", "), m.Advice)
		default:
			fmt.Fprintf(w, "%s: %s: %s\n", name, paint(yellow, "could not judge"), reason)
		}
	}
	switch {
	case report.Proven:
		fmt.Fprintln(w, "Proven: every member had a copy, and the purge removed it.")
	case !report.Purge.Done:
		fmt.Fprintf(w, "Not proven: purge %s is not done; /v1/purges/%[1]s shows why.\n", report.Purge.ID)
	default:
		fmt.Fprintln(w, "Not proven.")
	}
}
