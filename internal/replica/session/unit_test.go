package session

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"ringkeeper/internal/store"
)

func TestTheCandidateWithTheOldestRowLeads(t *testing.T) {
	v := newView()
	for i, step := range []struct {
		name   string
		value  *bool
		leader string
	}{
		{"b", new(true), "b"},
		{"a", new(true), "b"},
		{"b", new(true), "a"}, // b campaigns again
		{"a", nil, "b"},
		{"b", nil, ""},
	} {
		revision := int64(i + 1)
		v.advance([]Row{{store.Put(candidateBucket, step.name, step.value), revision}}, revision)
		if leader, _ := v.leader(); leader != step.leader {
			t.Errorf("at revision %d %q leads, want %q", revision, leader, step.leader)
		}
	}
}

func TestTheOutboxKeepsTheLastChangeToEachKeyInOrder(t *testing.T) {
	first := store.Put("b", "x", new(1))
	other := store.Put("c", "x", new(2))
	deletion := store.Put[int]("b", "x", nil)
	o := newOutbox()
	o.add(first, other)
	o.add(deletion)
	if diff := cmp.Diff([]store.Change{other, deletion}, o.take()); diff != "" {
		t.Error(diff)
	}
	if left := o.take(); len(left) > 0 {
		t.Errorf("%v is taken twice", left)
	}
}

var errOutage = errors.New("outage")

// outage is a store whose writes fail until a given time.
type outage struct {
	store.KV
	until time.Time
}

func (o outage) Apply(...store.Change) error {
	if time.Now().Before(o.until) {
		return errOutage
	}
	return nil
}

func TestTheOutboxOutlastsOnlyAShortOutage(t *testing.T) {
	for length, want := range map[time.Duration]error{LeaseTTL / 2: context.DeadlineExceeded, 2 * LeaseTTL: errOutage} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			o := newOutbox()
			o.add(store.Put("b", "x", new(1)))
			if err := o.run(ctx, outage{until: time.Now().Add(length)}); !errors.Is(err, want) {
				t.Errorf("an outage of %s gave %v, want %v", length, err, want)
			}
		})
	}
}
