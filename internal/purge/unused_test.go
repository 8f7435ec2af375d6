package purge_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/purge"
)

const tagged = `{key: {headers: {X-Purge-Tag: "{key}"}}}`

func siteOn(pool, pools string) string {
	return fmt.Sprintf("pools: {%s}\nsites: {www: {hosts: www.test, pool: %s}}", pools, pool)
}

func poolOf(name string, caches ...string) string {
	return fmt.Sprintf("%s: {%s, purge: %s}, ", name, members(caches...), tagged)
}

func TestAPoolThatASiteHasLeftIsPurgedForADay(t *testing.T) {
	both := poolOf("blue", "a") + poolOf("green", "b")
	onFakeTime(t, siteOn("blue", both), func(r *rig) {
		r.stop()
		r.edit(siteOn("green", both))
		r.start()
		r.wantStatus(r.purge("/x"), "done: a done, b done")
		_, err := r.Submit(r.Context(), purge.Request{Pool: "green", Tag: "news"}, netip.Addr{})
		r.must(err)
		r.pass(time.Second)
		r.wantRequests("a /", "a /x", "b /", "b /x")

		r.handle("a", answer(http.StatusServiceUnavailable)) // it has been switched off
		id := r.purge("/y")
		r.pass(time.Second)
		r.wantStatus(id, "done: a owed, b done")
		r.handle("a", nil)
		r.pass(24 * time.Hour)
		r.wantStatus(r.purge("/z"), "done: b done")
	})
}

func TestTheCachesOfADeletedPoolPayWhenTheyComeBack(t *testing.T) {
	onFakeTime(t, siteOn("blue", poolOf("blue", "a")), func(r *rig) {
		r.edit(siteOn("green", poolOf("green", "b")))
		id := r.purge("/x")
		r.pass(time.Second)
		r.wantStatus(id, "done: a owed, b done")
		r.wantStatus(r.purge("/y"), "done: a owed, b done")
		r.crash()
		r.takeRequests()

		r.handle("a", answerAfter(3*time.Second))
		r.edit(siteOn("cyan", poolOf("cyan", "a")))
		r.wantHeld("a")
		r.pass(3 * time.Second)
		r.wantRequests("a /x", "a /y")
		r.wantHeld()
	})
}

func TestACacheThatAnotherPoolStillListsGetsItsOldPoolsPurges(t *testing.T) {
	file := func(main ...string) string {
		return fmt.Sprintf("pools: {%s}\nsites: {www: {hosts: www.test, pool: main}, other: {hosts: other.test, pool: other}}",
			poolOf("main", main...)+poolOf("other", "b"))
	}
	onFakeTime(t, file("a", "b"), func(r *rig) {
		r.edit(file("a"))
		r.wantStatus(r.purge("/x"), "done: a done, b done")
		r.wantRequests("a /x", "b /x")
	})
}

func TestRemovedMembersShareOneRecord(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b", "c"), func(r *rig) {
		r.edit(onePool("true", "a", "b"))
		r.purge("/1", "/2")
		r.edit(onePool("true", "a"))
		r.purge("/2", "/3")
		cancelled := r.purge("/3", "/4")
		_, err := r.Cancel(r.Context(), cancelled)
		r.must(err)
		r.pass(2 * time.Second)
		r.crash()
		r.equal("debts", r.Summary().Debts["main"], map[string]int{"b": 2, "c": 3})
		r.equal("stored items", r.rows("missed")+r.rows("debts"), 3)

		r.takeRequests()
		r.edit(onePool("true", "a", "b", "c"))
		r.wantRequests("b /2", "b /3", "c /1", "c /2", "c /3")
		r.pass(time.Second)
		r.equal("stored items in the end", r.rows("missed")+r.rows("debts"), 0)
	})
}

func (r *rig) rows(bucket string) int {
	rows, _ := r.disk.List(bucket)
	return len(rows)
}

func TestAPoolThatNoSiteUsesFailsNoPurge(t *testing.T) {
	both := poolOf("blue", "a") + poolOf("green", "b")
	onFakeTime(t, siteOn("blue", both), func(r *rig) {
		r.edit(siteOn("green", both))
		r.handle("a", refuseBad)
		id := r.purge("/bad")
		r.pass(5 * time.Second)
		r.wantStatus(id, "done: a owed, b done")
	})
}

func TestAFormerPoolBehindAChangeOfHostIsPurged(t *testing.T) {
	file := func(shield string) string {
		front := fmt.Sprintf("front: {%s, purge: {after: %s}}", members("a"), shield)
		return fmt.Sprintf("pools: {%s}\nsites: {www: {hosts: www.test, pool: front, headers: [{set: {Host: inner.test}}]}, "+
			"inner: {hosts: inner.test, pool: %s}}", poolOf("blue", "b")+poolOf("green", "c")+front, shield)
	}
	onFakeTime(t, file("blue"), func(r *rig) {
		r.edit(file("green"))
		r.wantStatus(r.purge("/x"), "done: b done, a done, c done")
	})
}
