package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ringkeeper/internal/api"
)

const (
	defaultXDS = "127.0.0.1:18000"
	defaultAPI = "127.0.0.1:10040"

	// variableKey marks a flag with the environment variable that can set it.
	variableKey = "variable"
)

// fromEnvironment lets XDS_SOME_FLAG stand in for --some-flag.
func fromEnvironment(flag *pflag.Flag) {
	name := "XDS_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Annotations[variableKey] = []string{name}
	flag.Usage += " [$" + name + "]"
}

func applyEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		for _, name := range flag.Annotations[variableKey] {
			if value := os.Getenv(name); value != "" && !flag.Changed {
				if bad := flags.Set(flag.Name, value); bad != nil {
					err = errors.Join(err, fmt.Errorf("$%s: %w", name, bad))
				}
			}
		}
	})
	return err
}

// remote holds the flags of a command that talks to a server.
type remote struct{ address, tokenFile string }

func remoteFlags(cmd *cobra.Command) *remote {
	r := &remote{}
	cmd.Flags().StringVar(&r.address, "api", defaultAPI, "`address` of the server's API")
	cmd.Flags().StringVar(&r.tokenFile, "token-file", "", "`file` of the server's token, if it has one")
	fromEnvironment(cmd.Flags().Lookup("api"))
	fromEnvironment(cmd.Flags().Lookup("token-file"))
	return r
}

func (r *remote) client() (*api.Client, error) {
	token, err := api.ReadToken(r.tokenFile)
	return api.NewClient(r.address, token), err
}

func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON")
}

// printJSON prints a value on one line.
func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
