package main

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestIndenterAgreesWithTheStandardLibrary(t *testing.T) {
	const text = `{"a": [],"b":{ },  "c":[{"d":"x\\"},[1, true],"\" {[,: \\\"é"],"e":{"f":null}}` + "\n"
	var want, got bytes.Buffer
	if err := json.Indent(&want, []byte(text), "", "  "); err != nil {
		t.Fatal(err)
	}
	if _, err := io.Copy(&indenter{out: &got}, iotest.OneByteReader(strings.NewReader(text))); err != nil {
		t.Fatal(err)
	}
	if got.String() != want.String() {
		t.Errorf("got\n%s\nwant\n%s", &got, &want)
	}
}
