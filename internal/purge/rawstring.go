package purge

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"
)

// rawString is a string that JSON carries byte for byte. A URL or a header need not be
// UTF-8, and encoding/json would replace the bytes that are not.
type rawString string

// rawBytes is the JSON form of a rawString that is not UTF-8. Any other is a JSON string.
type rawBytes struct {
	Bytes []byte `json:"bytes"`
}

// MarshalJSON implements json.Marshaler.
func (s rawString) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(s)) {
		return json.Marshal(string(s))
	}
	return json.Marshal(rawBytes{[]byte(s)})
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *rawString) UnmarshalJSON(data []byte) error {
	if !bytes.HasPrefix(data, []byte("{")) {
		return json.Unmarshal(data, (*string)(s))
	}
	var raw rawBytes
	err := json.Unmarshal(data, &raw)
	*s = rawString(raw.Bytes)
	return err
}
