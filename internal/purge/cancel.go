package purge

import "context"

// List returns the purges that are pending or still owed, and recent failures, newest first.
func (s *Service) List(context.Context) ([]Status, error) {
	return nil, refuse(Unavailable, "purges cannot be listed")
}

// Cancel withdraws a purge.
func (s *Service) Cancel(context.Context, string) (Status, error) {
	return Status{}, refuse(Unavailable, "purges cannot be cancelled")
}
