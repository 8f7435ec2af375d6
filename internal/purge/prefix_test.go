package purge_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/purge"
)

func TestAPrefixIsABanThatTheCacheMustConfirm(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		submit := func(request purge.Request) string {
			id, err := r.Submit(r.Context(), request, netip.Addr{})
			r.must(err)
			r.pass(time.Second)
			return id
		}
		r.wantReason(submit(purge.Request{All: "www.test"}), "a", "does not confirm a ban")
		r.handle("a", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "Banned") })
		r.wantStatus(submit(purge.Request{Prefix: "https://www.test/a.b?c"}), "done: a done")
		r.wantRequests("a /{0}^/", `a /{0}^/a\x2eb\x3fc`)
	})
}

func TestAPrefixThatCannotBePurgedIsRefused(t *testing.T) {
	rewriting := strings.Replace(onePool("true", "a"), "pool: main", "pool: main, rewrite: {pattern: /a, to: /b}", 1)
	for _, c := range []struct {
		file    string
		request purge.Request
		kind    purge.RefusalKind
		want    string
	}{
		{onePool("{relay: false}", "a"), purge.Request{All: "www.test"}, purge.NotConfigured, "purge.relay is off"},
		{onePool(`{url: "/purge{uri}"}`, "a"), purge.Request{All: "www.test"}, purge.NotConfigured, "and not PURGE {uri}"},
		{rewriting, purge.Request{Prefix: "www.test/a"}, purge.NotConfigured, "or all of the host"},
		{rewriting, purge.Request{All: "www.test/a"}, purge.Malformed, "give only the host"},
		{rewriting, purge.Request{Prefix: "www.test/*"}, purge.Malformed, "leave out the *"},
		{rewriting, purge.Request{All: "other.test"}, purge.Unknown, "no site claims"},
	} {
		onFakeTime(t, c.file, func(r *rig) {
			_, err := r.Submit(r.Context(), c.request, netip.Addr{})
			r.wantRefusal(err, c.kind, c.want)
		})
	}
}

func TestAPlainPurgeThatNamesOnlyAnAddressIsRelayed(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		plain := &purge.Invalidation{Method: "PURGE", Host: "127.0.0.9:6081", Target: "/page"}
		_, err := r.Submit(r.Context(), purge.Request{Invalidation: plain}, netip.Addr{})
		r.must(err)
		r.pass(time.Second)
		r.wantRequests("a /page")

		plain.Host = "typo.test"
		_, err = r.Submit(r.Context(), purge.Request{Invalidation: plain}, netip.Addr{})
		r.wantRefusal(err, purge.Unknown, "no site claims")
	})
}
