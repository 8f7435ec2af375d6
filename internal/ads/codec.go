package ads

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

// Codec is gRPC's own codec for protobuf, with two optimisations. A response is made of
// bytes that all streams share, and is never copied whole. And a request under the
// state-of-the-world protocol is read in place, since most only repeat a list of names.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(proto.Name)} }

type codec struct{ encoding.CodecV2 }

// encoded is a message that is ready for the wire.
type encoded mem.BufferSlice

// rawReader is passed to RecvMsg in place of a message. It gets the message's bytes,
// which are valid only during the call. It is an alias, so that the other services on the port can pass one.
type rawReader = func([]byte) error

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if ready, ok := message.(encoded); ok {
		return mem.BufferSlice(ready), nil
	}
	return c.CodecV2.Marshal(message)
}

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	read, ok := message.(rawReader)
	if !ok {
		return c.CodecV2.Unmarshal(data, message)
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	return read(whole.ReadOnlyData())
}

// The field numbers of DiscoveryResponse and DeltaDiscoveryResponse, which agree on these.
const (
	versionField = 1
	typeField    = 4
	nonceField   = 5
	removedField = 6 // delta only
)

// encode returns an update's response: a header of its own, and then each resource's shared
// bytes. It relies on protobuf's rule that concatenated messages decode as one.
func encode(u *update, delta bool) encoded {
	resources := u.changed
	if isFullState(u.kind) && !delta {
		resources = u.set.All()
	}
	header := make([]byte, 0, 128)
	header = appendString(header, versionField, u.set.Version())
	header = appendString(header, typeField, u.kind.URL())
	header = appendString(header, nonceField, u.nonce)
	for _, name := range u.removed {
		header = appendString(header, removedField, name)
	}
	parts := make(encoded, 0, 1+len(resources))
	parts = append(parts, mem.SliceBuffer(header))
	for _, r := range resources {
		parts = append(parts, r.Frame(delta))
	}
	return parts
}

func appendString(b []byte, field protowire.Number, text string) []byte {
	b = protowire.AppendTag(b, field, protowire.BytesType)
	return protowire.AppendString(b, text)
}

// eachBytesField visits the fields of an encoded message that are strings, bytes or messages.
func eachBytesField(message []byte, visit func(field protowire.Number, value []byte)) error {
	for len(message) > 0 {
		field, wireType, n := protowire.ConsumeTag(message)
		if n < 0 {
			return protowire.ParseError(n)
		}
		message = message[n:]

		var value []byte
		if wireType == protowire.BytesType {
			value, n = protowire.ConsumeBytes(message)
		} else {
			n = protowire.ConsumeFieldValue(field, wireType, message)
		}
		if n < 0 {
			return protowire.ParseError(n)
		}
		message = message[n:]

		if wireType == protowire.BytesType {
			visit(field, value)
		}
	}
	return nil
}
