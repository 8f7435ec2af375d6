package placement

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/request"
)

// Hash combines a key's parts as Envoy does.
func Hash(key request.Key) uint64 {
	var hash uint64
	for _, part := range key {
		var h uint64
		for _, value := range part.Values {
			h = seededHash(value, h)
		}
		hash = bits.RotateLeft64(hash, 1) ^ h
	}
	return hash
}

func seededHash(text string, seed uint64) uint64 {
	digest := xxhash.NewWithSeed(seed)
	_, _ = digest.WriteString(text) // cannot fail
	return digest.Sum64()
}
