package ads

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

// Codec is gRPC's own codec for protobuf, with two short cuts. A response is made of
// bytes that all streams share, and is never copied whole. And a request under the
// state-of-the-world protocol is read in place, since most only repeat a list of names.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(proto.Name)} }

type codec struct{ encoding.CodecV2 }

// encoded is a message that is ready for the wire.
type encoded mem.BufferSlice

// reader is a message that takes its own bytes. They are good only during the call.
type reader func([]byte) error

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if ready, ok := message.(encoded); ok {
		return mem.BufferSlice(ready), nil
	}
	return c.CodecV2.Marshal(message)
}

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	read, ok := message.(reader)
	if !ok {
		return c.CodecV2.Unmarshal(data, message)
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	return read(whole.ReadOnlyData())
}

// The fields of DiscoveryResponse and DeltaDiscoveryResponse, which number these alike.
const (
	versionField = 1
	typeField    = 4
	nonceField   = 5
	removedField = 6 // delta only
)

// encode relies on protobuf's rule that joined messages are one message.
func encode(u *update, delta bool) encoded {
	resources := u.changed
	if complete(u.kind) && !delta {
		resources = u.set.All()
	}
	head := appendText(make([]byte, 0, 128), versionField, u.set.Version())
	head = appendText(appendText(head, typeField, u.kind.URL()), nonceField, u.nonce)
	for _, name := range u.removed {
		head = appendText(head, removedField, name)
	}
	parts := append(make(encoded, 0, 1+len(resources)), mem.SliceBuffer(head))
	for _, r := range resources {
		parts = append(parts, r.Frame(delta))
	}
	return parts
}

func appendText(b []byte, field protowire.Number, text string) []byte {
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), text)
}

// eachText visits the fields of a message that are text, bytes or messages.
func eachText(message []byte, visit func(field protowire.Number, value []byte)) error {
	for len(message) > 0 {
		field, kind, n := protowire.ConsumeTag(message)
		if n < 0 {
			return protowire.ParseError(n)
		}
		var value []byte
		if message = message[n:]; kind == protowire.BytesType {
			value, n = protowire.ConsumeBytes(message)
		} else {
			n = protowire.ConsumeFieldValue(field, kind, message)
		}
		if n < 0 {
			return protowire.ParseError(n)
		}
		if message = message[n:]; kind == protowire.BytesType {
			visit(field, value)
		}
	}
	return nil
}
