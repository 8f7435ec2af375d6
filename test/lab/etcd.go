package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
)

// Etcd is an etcd cluster. Its nodes keep their addresses and data through a restart.
type Etcd struct {
	// Nodes holds each node's latest process.
	Nodes []*Process
	// Addrs are the nodes' client addresses, without TLS. Client is connected to them.
	Addrs  []string
	Client *clientv3.Client
	// SecureAddr is the first node's TLS address, if the cluster has an authority.
	SecureAddr string

	lab     *Lab
	program string
	args    [][]string
}

// Etcd starts a cluster of n nodes, and waits until it answers. With an authority,
// it also listens on SecureAddr, and there requires a client certificate from that authority.
func (l *Lab) Etcd(ctx context.Context, n int, authority *Identity) (*Etcd, error) {
	program, err := Program("etcd", "etcd-server")
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.Dir, "etcd-")
	if err != nil {
		return nil, err
	}
	e := &Etcd{Nodes: make([]*Process, n), lab: l, program: program}
	var peers []string
	for i := range n {
		name := fmt.Sprint("etcd-", i+1)
		peer := "http://" + l.Addr()
		addr := l.Addr()
		e.Addrs = append(e.Addrs, addr)
		peers = append(peers, name+"="+peer)
		e.args = append(e.args, []string{
			"--name", name, "--data-dir", filepath.Join(dir, name), "--logger", "zap", "--log-level", "error",
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--advertise-client-urls", "http://" + addr, "--listen-client-urls", "http://" + addr,
		})
	}
	if authority != nil {
		if err := e.secure(authority); err != nil {
			return nil, err
		}
	}
	for i := range n {
		e.args[i] = append(e.args[i], "--initial-cluster", strings.Join(peers, ","))
		if err := e.Start(i); err != nil {
			return nil, err
		}
	}
	e.Client, err = clientv3.New(clientv3.Config{
		Endpoints: e.Addrs, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{grpc.WithNoProxy()},
	})
	if err != nil {
		return nil, err
	}
	l.onClose(func() { e.Client.Close() })
	_, err = e.Revision(ctx)
	return e, err
}

func (e *Etcd) secure(authority *Identity) error {
	e.SecureAddr = e.lab.Addr()
	ip, _, _ := strings.Cut(e.SecureAddr, ":")
	id, err := authority.Issue(ip)
	if err != nil {
		return err
	}
	listenClientURLs := &e.args[0][len(e.args[0])-1]
	*listenClientURLs += ",https://" + e.SecureAddr
	e.args[0] = append(e.args[0], "--cert-file", id.CertFile, "--key-file", id.KeyFile,
		"--trusted-ca-file", authority.CertFile, "--client-cert-auth")
	return nil
}

// Start runs a node, and does not wait.
func (e *Etcd) Start(node int) (err error) {
	name := e.args[node][1] // the value of --name
	e.Nodes[node], err = e.lab.Start(name, e.program, e.args[node]...)
	return err
}

// URLs returns the value of `serve --etcd`.
func (e *Etcd) URLs() string { return "http://" + strings.Join(e.Addrs, ",http://") }

// Revision waits until the cluster answers, and returns how many writes it has had.
func (e *Etcd) Revision(ctx context.Context) (revision int64, err error) {
	err = Until(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		answer, err := e.Client.Get(ctx, "any")
		if err == nil {
			revision = answer.Header.Revision
		}
		return err
	})
	return revision, err
}

// Backup copies the data of a running one-node cluster, as a snapshot of its disk would. It
// returns a function that kills the node, and starts it again from that copy.
func (e *Etcd) Backup(ctx context.Context) (restore func() error, err error) {
	data := e.args[0][3] // the value of --data-dir
	backup := data + ".backup"
	if err := e.Nodes[0].Signal(syscall.SIGSTOP); err != nil {
		return nil, err
	}
	_, err = Output(ctx, "", "cp", "-a", "--sparse=always", data, backup)
	restore = func() error {
		e.Nodes[0].Kill()
		if err := errors.Join(os.RemoveAll(data), os.Rename(backup, data), e.Start(0)); err != nil {
			return err
		}
		_, err := e.Revision(ctx)
		return err
	}
	return restore, errors.Join(err, e.Nodes[0].Signal(syscall.SIGCONT))
}

// SetFull raises or clears the alarm by which etcd refuses writes once it is over its quota.
func (e *Etcd) SetFull(ctx context.Context, full bool) error {
	node, err := e.Client.Status(ctx, e.Addrs[0])
	if err != nil {
		return err
	}
	alarm := &etcdserverpb.AlarmRequest{
		Action: etcdserverpb.AlarmRequest_DEACTIVATE, MemberID: node.Header.MemberId, Alarm: etcdserverpb.AlarmType_NOSPACE,
	}
	if full {
		alarm.Action = etcdserverpb.AlarmRequest_ACTIVATE
	}
	_, err = etcdserverpb.NewMaintenanceClient(e.Client.ActiveConnection()).Alarm(ctx, alarm)
	return err
}
