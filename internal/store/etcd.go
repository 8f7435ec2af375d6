package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// The most that etcd takes in one transaction, by default, with room to spare.
	etcdOps, etcdBytes = 120, 1 << 20
	// MaxEtcdValue is the largest value that it is sure to take.
	MaxEtcdValue = 1400 << 10
	etcdTimeout  = 4 * time.Second
)

// ErrFenced is the answer to a write whose Guard no longer holds.
var ErrFenced = errors.New("another replica has taken over")

// Etcd is buckets under a prefix in etcd, each key at PREFIX/BUCKET/KEY. Many changes
// take several transactions, so a failure can leave the first of them made.
type Etcd struct {
	Client *clientv3.Client
	Prefix string
	// Context ends every call.
	Context context.Context
	// Guard must hold for any write to be made.
	Guard []clientv3.Cmp
	// Lease, unless nil, gives the lease under which a change is made, or zero.
	Lease func(Change) clientv3.LeaseID
}

// Key returns where a key of a bucket is.
func (e Etcd) Key(bucket, key string) string { return e.Prefix + "/" + bucket + "/" + key }

// Row reverses Key.
func (e Etcd) Row(kv *mvccpb.KeyValue) Change {
	bucket, key, _ := strings.Cut(strings.TrimPrefix(string(kv.Key), e.Prefix+"/"), "/")
	return Change{bucket, key, append([]byte{}, kv.Value...)}
}

// List returns all of a bucket.
func (e Etcd) List(bucket string) (map[string][]byte, error) {
	ctx, cancel := context.WithTimeout(e.Context, 4*etcdTimeout)
	defer cancel()
	resp, err := e.Client.Get(ctx, e.Key(bucket, ""), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	values := make(map[string][]byte, len(resp.Kvs))
	for _, kv := range resp.Kvs {
		row := e.Row(kv)
		values[row.Key] = row.Value
	}
	return values, nil
}

// Apply makes the changes in order, and returns once they are durable.
func (e Etcd) Apply(changes ...Change) error {
	_, err := e.Commit(changes...)
	return err
}

// Commit is Apply, and returns the revision of etcd that has them all.
func (e Etcd) Commit(changes ...Change) (revision int64, err error) {
	for len(changes) > 0 && err == nil {
		n, size := 1, len(changes[0].Value)
		for ; n < min(len(changes), etcdOps); n++ {
			again := func(c Change) bool { return c.Key == changes[n].Key && c.Bucket == changes[n].Bucket } // etcd refuses that
			if size += len(changes[n].Key) + len(changes[n].Value); size > etcdBytes || slices.ContainsFunc(changes[:n], again) {
				break
			}
		}
		revision, err = e.transact(changes[:n])
		changes = changes[n:]
	}
	return revision, err
}

func (e Etcd) transact(changes []Change) (int64, error) {
	ops := make([]clientv3.Op, len(changes))
	for i, c := range changes {
		switch key := e.Key(c.Bucket, c.Key); {
		case c.Value == nil:
			ops[i] = clientv3.OpDelete(key)
		case e.Lease != nil:
			ops[i] = clientv3.OpPut(key, string(c.Value), clientv3.WithLease(e.Lease(c)))
		default:
			ops[i] = clientv3.OpPut(key, string(c.Value))
		}
	}
	ctx, cancel := context.WithTimeout(e.Context, etcdTimeout)
	defer cancel()
	commit := func() (*clientv3.TxnResponse, error) { return e.Client.Txn(ctx).If(e.Guard...).Then(ops...).Commit() }
	resp, err := commit()
	for ; unavailable(err) && ctx.Err() == nil; resp, err = commit() { // making a change twice is harmless
		time.Sleep(50 * time.Millisecond)
	}
	if err != nil {
		return 0, fmt.Errorf("etcd: %w", err)
	} else if !resp.Succeeded {
		return 0, ErrFenced
	}
	return resp.Header.Revision, nil
}

// unavailable reports whether another node, or the same a little later, may do better.
func unavailable(err error) bool {
	known, ok := errors.AsType[rpctypes.EtcdError](err)
	return ok && known.Code() == codes.Unavailable || status.Code(err) == codes.Unavailable
}

// Stamp marks a new prefix with the format, and refuses any other. It returns a text
// that is the same for as long as the prefix lasts.
func (e Etcd) Stamp() (installation string, err error) {
	e.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(e.Key(metaBucket, formatKey)), "=", 0)}
	err = e.Apply(Change{metaBucket, formatKey, []byte(strconv.Itoa(Format))}, Change{metaBucket, "installation", []byte(rand.Text())})
	if err != nil && !errors.Is(err, ErrFenced) {
		return "", err
	}
	meta, err := e.List(metaBucket)
	if err != nil {
		return "", err
	}
	return string(meta["installation"]), checkFormat(meta[formatKey])
}
