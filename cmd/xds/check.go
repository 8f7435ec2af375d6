package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ringkeeper/internal/config"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check FILE",
		Short:   "Validate a pool file",
		Example: "  xds check pools.yaml",
		Args:    oneFile,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, warnings, err := readConfig(args[0], config.Beside(args[0]))
		if *asJSON {
			return printCheck(cmd, args[0], warnings, err)
		}
		for _, warning := range warnings {
			cmd.PrintErrln(warning)
		}
		if err != nil {
			return err
		}
		members := 0
		for _, pool := range cfg.Pools {
			members += len(pool.Members) + len(pool.Standby)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is good: %s, %s, %s, %s\n", args[0],
			counted(len(cfg.Listeners), "listener"), counted(len(cfg.Sites), "site"), counted(len(cfg.Pools), "pool"), counted(members, "member"))
		return err
	}
	return cmd
}

func printCheck(cmd *cobra.Command, path string, warnings config.Problems, failure error) error {
	problems := config.Problems{}
	if failure != nil && !errors.As(failure, &problems) {
		problems = config.Problems{{File: path, Message: failure.Error()}}
	}
	report := map[string]any{"ok": failure == nil, "problems": problems, "warnings": append(config.Problems{}, warnings...)}
	if err := printJSON(cmd.OutOrStdout(), report); err != nil || failure == nil {
		return err
	}
	return exit(exitFailure)
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
