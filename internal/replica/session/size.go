package session

import (
	"context"
	"time"
)

// BytesInUse returns how much of its quota etcd is using, history included, as the first member to answer tells it.
func (s *Session) BytesInUse() (bytes int64, known bool) {
	for _, endpoint := range s.client.Endpoints() {
		ctx, cancel := context.WithTimeout(s.ctx, time.Second)
		status, err := s.client.Status(ctx, endpoint)
		cancel()
		if err == nil {
			return status.DbSizeInUse, true
		}
	}
	return 0, false
}
