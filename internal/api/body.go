package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"ringkeeper/internal/config"
)

const (
	// maxBody bounds a request's body.
	maxBody = config.MaxFileSize
	// maxValues bounds the keys and values in a JSON body, each of which takes far more memory than its text.
	maxValues = 1_250_000
)

func readBody(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(r.Body)
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, fail(http.StatusRequestEntityTooLarge,
			"the body is over %d MiB; split it into several calls", maxBody>>20)
	}
	if err != nil {
		return nil, fail(http.StatusRequestTimeout, "the body did not arrive whole and in time; send it again")
	}
	return body, nil
}

// readJSON decodes a request's body strictly. The example goes into any error.
func readJSON(r *http.Request, into any, example string) error {
	body, err := readBody(r)
	if err != nil {
		return err
	}
	if holdsTooManyValues(body) {
		return fail(http.StatusRequestEntityTooLarge, "the body holds over %d values; split it into several calls", maxValues)
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(into)
	if err == nil && decoder.More() {
		err = errors.New("it holds more than one value")
	}
	if err != nil {
		return fail(http.StatusBadRequest, "cannot read the body: %v; send JSON such as %s", err, example)
	}
	return nil
}

// holdsTooManyValues counts as far as the text is valid JSON.
func holdsTooManyValues(text []byte) bool {
	if bytes.Count(text, []byte(","))+bytes.Count(text, []byte(":")) < maxValues {
		return false
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	for range maxValues + 1 {
		if _, err := decoder.Token(); err != nil {
			return false
		}
	}
	return true
}
