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
	// maxTxnOps and maxTxnBytes are etcd's default limits on a transaction, less a margin.
	maxTxnOps   = 120
	maxTxnBytes = 1 << 20
	// MaxEtcdValue is the largest value that etcd is sure to accept.
	MaxEtcdValue = 1400 << 10

	etcdTimeout    = 4 * time.Second
	etcdRetryDelay = 50 * time.Millisecond
)

// ErrFenced is returned by a write whose Guard does not hold.
var ErrFenced = errors.New("another replica has taken over")

// Etcd is a KV in etcd, with each key at PREFIX/BUCKET/KEY. A long list of changes takes several
// transactions, so a failure can leave the first of them applied. It has no changing state.
type Etcd struct {
	Client *clientv3.Client
	Prefix string
	// Context is the parent of every call's context.
	Context context.Context
	// Guard must hold for any write to be made.
	Guard []clientv3.Cmp
	// Lease, unless nil, returns the lease to attach to a change, or zero for none.
	Lease func(Change) clientv3.LeaseID
}

// Key returns the etcd key of a bucket's key.
func (e Etcd) Key(bucket, key string) string { return e.Prefix + "/" + bucket + "/" + key }

// Row reverses Key.
func (e Etcd) Row(kv *mvccpb.KeyValue) Change {
	bucket, key, _ := strings.Cut(strings.TrimPrefix(string(kv.Key), e.Prefix+"/"), "/")
	return Change{bucket, key, append([]byte{}, kv.Value...)}
}

// List returns all the rows of a bucket.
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
	for len(changes) > 0 {
		n := batchLength(changes)
		revision, err = e.transact(changes[:n])
		if err != nil {
			return 0, err
		}
		changes = changes[n:]
	}
	return revision, nil
}

// batchLength returns how many of the first changes fit in one transaction, and at least one.
// etcd refuses a transaction that changes a key twice.
func batchLength(changes []Change) int {
	limit := min(len(changes), maxTxnOps)
	size := len(changes[0].Value)
	for n := 1; n < limit; n++ {
		next := changes[n]
		size += len(next.Key) + len(next.Value)
		sameKey := func(c Change) bool { return c.Key == next.Key && c.Bucket == next.Bucket }
		if size > maxTxnBytes || slices.ContainsFunc(changes[:n], sameKey) {
			return n
		}
	}
	return limit
}

// transact commits one transaction. It retries while etcd is unavailable, as a repeated change is harmless.
func (e Etcd) transact(changes []Change) (int64, error) {
	ops := make([]clientv3.Op, len(changes))
	for i, c := range changes {
		ops[i] = e.op(c)
	}
	ctx, cancel := context.WithTimeout(e.Context, etcdTimeout)
	defer cancel()
	for {
		resp, err := e.Client.Txn(ctx).If(e.Guard...).Then(ops...).Commit()
		switch {
		case unavailable(err) && ctx.Err() == nil:
			time.Sleep(etcdRetryDelay)
		case err != nil:
			return 0, fmt.Errorf("etcd: %w", err)
		case !resp.Succeeded:
			return 0, ErrFenced
		default:
			return resp.Header.Revision, nil
		}
	}
}

func (e Etcd) op(c Change) clientv3.Op {
	key := e.Key(c.Bucket, c.Key)
	switch {
	case c.Value == nil:
		return clientv3.OpDelete(key)
	case e.Lease != nil:
		return clientv3.OpPut(key, string(c.Value), clientv3.WithLease(e.Lease(c)))
	default:
		return clientv3.OpPut(key, string(c.Value))
	}
}

// unavailable reports whether a failed call may succeed on another node, or a little later.
func unavailable(err error) bool {
	if known, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		return known.Code() == codes.Unavailable
	}
	return status.Code(err) == codes.Unavailable
}

// Stamp writes Format to a new prefix, and refuses a prefix with a newer one. It returns an ID
// that stays the same for as long as the prefix exists, and the prefix's format.
func (e Etcd) Stamp() (installation string, format int, err error) {
	e.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(e.Key(metaBucket, formatKey)), "=", 0)}
	err = e.Apply(
		Change{metaBucket, formatKey, []byte(strconv.Itoa(Format))},
		Change{metaBucket, installationKey, []byte(rand.Text())},
	)
	if err != nil && !errors.Is(err, ErrFenced) { // ErrFenced means that the prefix is not new
		return "", 0, err
	}
	meta, err := e.List(metaBucket)
	if err != nil {
		return "", 0, err
	}
	format, err = parseFormat(meta[formatKey])
	return string(meta[installationKey]), format, err
}

// Migrate raises a prefix from an older format to Format, unless another replica has raised it.
// Older releases refuse the prefix from then on.
func (e Etcd) Migrate(from int) error {
	e.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.Value(e.Key(metaBucket, formatKey)), "=", strconv.Itoa(from))}
	err := e.Apply(Change{metaBucket, formatKey, []byte(strconv.Itoa(Format))})
	if errors.Is(err, ErrFenced) {
		return nil
	}
	return err
}
