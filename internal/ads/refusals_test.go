package ads

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestRefusalsAreBoundedAndEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Refusals
		for port := range 10 {
			r.Add(fmt.Sprint("127.0.0.2:", port), "expired", "renew")
		}
		list := r.List()
		if len(list) != 1 || list[0].Address != "127.0.0.2" || list[0].Attempts != 10 || list[0].Persistent {
			t.Fatalf("after a burst: %+v", list)
		}
		time.Sleep(persistentAfter)
		r.Add("127.0.0.2:1", "expired", "renew")
		for i := range 2 * maxRefusals {
			r.Add(fmt.Sprintf("127.0.1.%d:1", i), "none", "give one")
		}
		if list := r.List(); len(list) != maxRefusals || list[0].Address != "127.0.0.2" || !list[0].Persistent {
			t.Fatalf("after a flood there are %d, and the first is %+v", len(list), list[0])
		}
		r.forget("127.0.0.2:99")
		if list := r.List(); len(list) != maxRefusals-1 || list[0].Address == "127.0.0.2" {
			t.Fatalf("after it has connected there are %d, and the first is %+v", len(list), list[0])
		}
		time.Sleep(refusalLifetime)
		if list := r.List(); len(list) != 0 {
			t.Fatalf("%d outlived their last attempt", len(list))
		}
	})
}
