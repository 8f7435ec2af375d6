package config

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// scheme is a way to name members other than by IP address or DNS name. It is written SCHEME://REST.
type scheme struct {
	// parse reads the rest, and sets Address.Scheme.
	parse func(rest string) (Address, error)
	// whyUnnamed says why an entry may not have a name, if it may not.
	whyUnnamed string
}

// KubernetesScheme is that of a Service's pods.
const KubernetesScheme = "kubernetes"

var schemes = map[string]scheme{
	KubernetesScheme: {parse: parseService, whyUnnamed: "each pod of a Service is a member under its own name"},
}

// label is what Kubernetes allows in the name of a Service, a namespace or a port.
const label = `[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?`

var serviceAddress = regexp.MustCompile(`^(` + label + `\.` + label + `)(\.svc(?:\.[a-z0-9.-]+)?)?:(` + label + `)$`)

// parseService reads SERVICE.NAMESPACE:PORT.
func parseService(text string) (Address, error) {
	parts := serviceAddress.FindStringSubmatch(text)
	if parts == nil {
		return Address{}, errors.New("is not a Service and a port; write kubernetes://SERVICE.NAMESPACE:PORT, where PORT is a name or a number")
	}
	a := Address{Host: parts[1], Scheme: KubernetesScheme, PortName: parts[3]}
	if parts[2] != "" {
		return Address{}, fmt.Errorf("is a DNS name; write %s", a)
	}
	if strings.Trim(a.PortName, "0123456789") != "" {
		return a, nil
	}
	port, err := strconv.ParseUint(a.PortName, 10, 16)
	if err != nil || port == 0 {
		return Address{}, errors.New("has no valid port; use one from 1 to 65535")
	}
	a.Port, a.PortName = uint16(port), ""
	return a, nil
}
