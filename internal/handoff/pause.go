package handoff

import (
	"encoding/json"
	"strings"
)

// Pause keeps asks from a pool's sources while a purge is under way there that two rounds cannot
// make safe: one that is slow, or meets an outdated cache. It is a value in the store.
type Pause struct {
	// Since is when it began, in Unix nanoseconds. It tells one pause of a pool from the next.
	Since int64 `json:"since"`
}

// PauseKey is the key of a pool's Pause in the store.
type PauseKey struct {
	Pool string `json:"pool"`
}

// The stored format has pauses in the same bucket as holds, with keys of the same form.
const pauseKeySuffix = `,"member":""}`

// MarshalJSON returns the stored form.
func (k PauseKey) MarshalJSON() ([]byte, error) {
	pool, err := json.Marshal(k.Pool)
	return []byte(`{"pool":` + string(pool) + pauseKeySuffix), err
}

// IsPauseKey reports whether a stored key of that bucket is a PauseKey.
func IsPauseKey(key string) bool { return strings.HasSuffix(key, pauseKeySuffix) }
