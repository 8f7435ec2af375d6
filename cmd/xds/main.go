// Command xds is Ringkeeper: an Envoy control plane for cache tiers and origins.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ringkeeper/internal/config"
	"ringkeeper/internal/server"
)

// The exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
)

// exit ends the program with a status, once all has been said.
type exit int

func (e exit) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// usageError is a mistake on the command line that only a command can see.
type usageError struct{ error }

func main() {
	os.Exit(run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "xds",
		Short:         "Ringkeeper: an Envoy control plane for cache tiers and origins",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), bootstrapCommand(), checkCommand(), renderCommand(), whereCommand(),
		planCommand(), statusCommand(), reloadCommand(), schemaCommand(),
		drainCommand(), undrainCommand(), resetCommand(), purgeCommand(), versionCommand())
	return root
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Whatever goes wrong before a command starts is wrong usage.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(applyEnvironment(cmd.Flags()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)

	var status exit
	switch {
	case err == nil:
	case errors.As(err, &status):
	case !started || errors.As(err, new(usageError)) || errors.As(err, new(server.UsageError)):
		fmt.Fprintf(stderr, "xds: %v\nSee `%s --help`.\n", err, cmd.CommandPath())
		status = exitUsage
	case errors.As(err, new(config.Problems)): // each line starts with its place in the file
		fmt.Fprintln(stderr, err)
		status = exitFailure
	default:
		fmt.Fprintln(stderr, "xds:", err)
		status = exitFailure
	}
	return int(status)
}
