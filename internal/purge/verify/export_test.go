package verify

import "ringkeeper/internal/wire"

// SetDialer has a target reached through a test's network.
func (t *Target) SetDialer(dialer wire.Dialer) { t.transport.Dialer = dialer }
