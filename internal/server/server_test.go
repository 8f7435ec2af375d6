package server

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
)

func TestAnUnprotectedAddressIsRefused(t *testing.T) {
	const local, exposed = "127.0.0.2:1", "192.0.2.1:1"
	for _, c := range []struct {
		o        Options
		accepted bool
	}{
		{Options{XDS: local, API: "[::1]:1"}, true},
		{Options{XDS: "localhost:1", API: local}, true},
		{Options{XDS: exposed, API: local, TokenFile: "t"}, false},
		{Options{XDS: ":1", API: local}, false},
		{Options{XDS: "xds.example:1", API: local}, false},
		{Options{XDS: exposed, API: local, TLS: TLSFiles{"c", "k", "a"}}, true},
		{Options{XDS: local, API: "[::]:1", TLS: TLSFiles{"c", "k", "a"}}, false},
		{Options{XDS: local, API: exposed, TokenFile: "t"}, true},
		{Options{XDS: local, API: exposed, Allow: []string{"192.0.2.*"}}, true},
		{Options{XDS: exposed, API: exposed, Insecure: true}, true},
	} {
		if err := checkExposure(c.o); (err == nil) != c.accepted {
			t.Errorf("%+v: %v", c.o, err)
		}
	}
}

func TestEtcdURLs(t *testing.T) {
	for url, accepted := range map[string]bool{
		"https://127.0.0.1:2379/":   true,
		"[::1]:2379":                true,
		"http://127.0.0.1":          false,
		"ftp://127.0.0.1:2379":      false,
		"http://u:p@127.0.0.1:2379": false,
	} {
		if err := (Etcd{URLs: []string{url}, Replica: "a"}).check(); (err == nil) != accepted {
			t.Errorf("%s: %v", url, err)
		}
	}
}

// flood is a stream that always has another request.
type flood struct{ grpc.ServerStream }

func (flood) Context() context.Context { return context.Background() }
func (flood) RecvMsg(any) error        { return nil }

func TestAFloodOfRequestsIsSlowedDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		err := limiter()(nil, flood{}, nil, func(_ any, stream grpc.ServerStream) (err error) {
			for i := 0; i < requestBurst+3*requestRate && err == nil; i++ {
				err = stream.RecvMsg(nil)
			}
			return err
		})
		if took := time.Since(began).Round(time.Second); err != nil || took != 3*time.Second {
			t.Errorf("it took %s: %v", took, err)
		}
	})
}
