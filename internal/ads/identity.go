package ads

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	"google.golang.org/grpc/credentials"
)

// oldestMinor is that of the oldest Envoy 1.x that has all we use.
const oldestMinor = 36

// identity is what a proxy says of itself.
type identity struct {
	id, group, version string
	tooOld             bool
}

func identify(node *corev3.Node) *identity {
	const most = 255 // no group's name is longer
	who := &identity{id: clip(node.GetId(), most), group: clip(node.GetCluster(), most+1), version: clip(node.GetUserAgentVersion(), most)}
	if v := node.GetUserAgentBuildVersion().GetVersion(); v != nil {
		who.version = fmt.Sprintf("%d.%d.%d", v.MajorNumber, v.MinorNumber, v.Patch)
	}
	var major, minor int
	if n, _ := fmt.Sscanf(who.version, "%d.%d", &major, &minor); n == 2 && strings.EqualFold(cmp.Or(node.GetUserAgentName(), "envoy"), "envoy") {
		who.tooOld = major < 1 || major == 1 && minor < oldestMinor
	}
	return who
}

// clip returns a copy, so that the rest can go.
func clip(text string, most int) string { return strings.Clone(text[:min(len(text), most)]) }

// certifiedGroups returns the groups that a client's certificate names, each as the
// URI ringkeeper://group/NAME. One of our scheme that is misspelt allows no group.
func certifiedGroups(auth credentials.AuthInfo) (groups []string) {
	secure, _ := auth.(credentials.TLSInfo)
	if len(secure.State.PeerCertificates) == 0 {
		return nil
	}
	for _, uri := range secure.State.PeerCertificates[0].URIs {
		if uri.Scheme == "ringkeeper" {
			groups = append(groups, groupIn(uri))
		}
	}
	return groups
}

func groupIn(uri *url.URL) string {
	if name, found := strings.CutPrefix(uri.Path, "/"); found && uri.Host == "group" {
		return name
	}
	return "\n" + uri.String() // no group has a line break
}
