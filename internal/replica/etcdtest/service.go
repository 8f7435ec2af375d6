package etcdtest

import (
	"context"
	"maps"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// service is etcd's gRPC API.
type service struct {
	pb.UnimplementedKVServer
	pb.UnimplementedLeaseServer
	*Etcd
}

func (s service) Range(_ context.Context, req *pb.RangeRequest) (*pb.RangeResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	resp := &pb.RangeResponse{Header: s.headerLocked()}
	for _, key := range slices.Sorted(maps.Keys(s.keys)) {
		if inRange([]byte(key), req.Key, req.RangeEnd) {
			resp.Kvs = append(resp.Kvs, s.keys[key])
		}
	}
	return resp, nil
}

// Txn takes puts and deletions of single keys, and has no "else".
func (s service) Txn(_ context.Context, req *pb.TxnRequest) (*pb.TxnResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.full && slices.ContainsFunc(req.Success, func(op *pb.RequestOp) bool { return op.GetRequestPut() != nil }) {
		return nil, rpctypes.ErrGRPCNoSpace
	}
	if slices.ContainsFunc(req.Compare, func(c *pb.Compare) bool { return !s.holdsLocked(c) }) {
		return &pb.TxnResponse{Header: s.headerLocked()}, nil
	}
	for _, op := range req.Success {
		id := op.GetRequestPut().GetLease()
		if _, granted := s.leases[id]; id != 0 && !granted {
			return nil, rpctypes.ErrGRPCLeaseNotFound
		}
	}
	for _, op := range req.Success {
		if put := op.GetRequestPut(); put != nil {
			s.putLocked(put)
		} else {
			s.deleteLocked(string(op.GetRequestDeleteRange().GetKey()))
		}
	}
	s.commitLocked()
	return &pb.TxnResponse{Header: s.headerLocked(), Succeeded: true}, nil
}

func (s service) LeaseGrant(_ context.Context, req *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.full {
		return nil, rpctypes.ErrGRPCNoSpace
	}
	s.lastLease++
	s.leases[s.lastLease] = lease{ttl: time.Duration(req.TTL) * time.Second}
	s.renewLocked(s.lastLease)
	return &pb.LeaseGrantResponse{Header: s.headerLocked(), ID: s.lastLease, TTL: req.TTL}, nil
}

func (s service) LeaseRevoke(_ context.Context, req *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.revokeLocked(req.ID)
	return &pb.LeaseRevokeResponse{Header: s.headerLocked()}, nil
}

// LeaseKeepAlive renews one lease once.
func (s service) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	s.mu.Lock()
	resp := &pb.LeaseKeepAliveResponse{Header: s.headerLocked(), ID: req.ID, TTL: int64(s.renewLocked(req.ID).Seconds())}
	s.mu.Unlock()
	return stream.Send(resp)
}
