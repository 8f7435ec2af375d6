package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"ringkeeper/internal/api"
	"ringkeeper/internal/purge"
)

func purgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "purge {URL... | --prefix URL | --all HOST | --pool POOL --key KEY | --list | --cancel ID}",
		Short: "Remove URLs, or a key, from every cache",
		Long: "Remove URLs, or a key, from every cache. \"-\" reads URLs from standard input.\n" +
			"It exits 0 once no member can serve an old copy. If it times out, the server keeps trying.\n" +
			"If the members refuse the purge, it fails and is not retried.",
		Example: "  xds purge http://www.example.com/logo.png\n  xds purge --prefix http://www.example.com/wiki/\n" +
			"  xds purge --pool front --key news\n  xds purge --list",
	}
	run := purgeRun{cmd: cmd}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	pool := cmd.Flags().String("pool", "", "the `pool` in which to purge a key")
	key := cmd.Flags().String("key", "", "the `key` to purge, such as a tag")
	prefix := cmd.Flags().String("prefix", "", "purge all that begins with this `URL`")
	all := cmd.Flags().String("all", "", "purge all the URLs of this `host`")
	list := cmd.Flags().Bool("list", false, "list the purges that are pending, still owed or failed")
	cancel := cmd.Flags().String("cancel", "", "withdraw the purge with this `ID`, so that no member owes it")
	verify := cmd.Flags().Bool("verify", false, "request one URL from each member before and after, to prove that it was purged")
	cmd.Flags().DurationVar(&run.timeout, "timeout", api.PurgeTimeout, "how long to wait for the members")
	cmd.MarkFlagsRequiredTogether("pool", "key")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if !exactlyOne(len(args) > 0, *prefix != "", *all != "", *key != "", *list, *cancel != "") {
			return usageError{errors.New("give either URLs, or --prefix URL, or --all HOST, or --pool and --key, or --list, or --cancel ID")}
		}
		run.client, err = server.client()
		if err != nil {
			return err
		}
		switch {
		case *verify:
			return verifyPurge(cmd, run.client, args, run.timeout, *asJSON)
		case *list:
			return listPurges(cmd, run.client, *asJSON)
		case *cancel != "":
			return cancelPurge(cmd, run.client, *cancel, *asJSON)
		case len(args) == 0:
			err = run.send(purge.Request{Prefix: *prefix, All: *all, Pool: *pool, Tag: *key})
		default:
			err = run.sendURLs(args)
		}
		// Report even after an error, since earlier batches may have been accepted.
		reportErr := run.report(*asJSON)
		return cmp.Or(err, reportErr)
	}
	return cmd
}

func exactlyOne(conditions ...bool) bool {
	count := 0
	for _, holds := range conditions {
		if holds {
			count++
		}
	}
	return count == 1
}

func listPurges(cmd *cobra.Command, client *api.Client, asJSON bool) error {
	list, err := client.Purges(cmd.Context())
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(cmd.OutOrStdout(), list)
	}
	printPurgeList(cmd.OutOrStdout(), list.Purges)
	return nil
}

func cancelPurge(cmd *cobra.Command, client *api.Client, id string, asJSON bool) error {
	status, err := client.CancelPurge(cmd.Context(), id)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(cmd.OutOrStdout(), status)
	}
	printCancelled(cmd.OutOrStdout(), status)
	return nil
}
