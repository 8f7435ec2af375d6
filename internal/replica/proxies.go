package replica

import (
	"reflect"
	"slices"
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/store"
)

// etcd keeps every version of a key until it is compacted, so a replica limits what it writes of its
// proxies. The rate comes to 56 MiB an hour, and the burst lets an edit show at once.
const (
	listBytesPerSecond = 16 << 10
	listBurst          = 20 * time.Second
)

// proxyList is a replica's proxies. It is stored apart from the report, which is small and must not wait.
type proxyList struct {
	// File is the hash of the pool file being served. A proxy that is synced has that file, or a newer one.
	File    string            `json:"file"`
	Proxies []ads.ProxyStatus `json:"proxies"`
}

// asOf returns the proxies of a replica that serves a file. In a list from before that file, none is synced.
func (l proxyList) asOf(file string) []ads.ProxyStatus {
	if l.File == file {
		return l.Proxies
	}
	proxies := slices.Clone(l.Proxies)
	for i := range proxies {
		proxies[i].Synced = false
	}
	return proxies
}

// fleet is the part of ads.Server that has the proxies.
type fleet interface {
	Activity() uint64
	Proxies() []ads.ProxyStatus
}

// listWriter decides when a replica's proxyList is stored. It belongs to one goroutine.
type listWriter struct {
	name  string
	fleet fleet

	// last is the list that was stored last, and activity the fleet's count when it was last read.
	last     proxyList
	activity uint64
	// paidUntil is when all that has been written will be within the rate.
	paidUntil time.Time
}

// next returns the change that stores the list, if that differs and the rate allows. The caller
// must have read the file's hash first, as proxyList.File requires.
func (w *listWriter) next(file string, now time.Time) []store.Change {
	activity := w.fleet.Activity()
	unchanged := activity == w.activity && file == w.last.File
	if unchanged || w.paidUntil.Sub(now) > listBurst {
		return nil
	}
	w.activity = activity
	list := proxyList{File: file, Proxies: w.fleet.Proxies()}
	if reflect.DeepEqual(list, w.last) {
		return nil
	}
	w.last = list
	change := store.PutCompressed(proxyBucket, w.name, list)
	if w.paidUntil.Before(now) {
		w.paidUntil = now
	}
	w.paidUntil = w.paidUntil.Add(time.Duration(len(change.Value)) * time.Second / listBytesPerSecond)
	return []store.Change{change}
}
