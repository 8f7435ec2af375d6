package config

// Site is a set of hosts, and the rules that send their requests to pools.
type Site struct {
	Name string `key:",name" is:"name"`
	// Hosts holds names, "*.suffix" and "*", in lower case, with no port or
	// trailing dot. An IPv6 address is in brackets.
	Hosts []string `key:"hosts,required" is:"host" example:"[www.example.com]" doc:"The hosts of the site: names, *.suffix or *."`
	// Listeners is sorted, and lists every listener if the file names none.
	Listeners []string `key:"listeners,nonempty" is:"name" doc:"Where the site is served; on every listener if left out."`
	Routes    []Route  `key:"routes" max:"10000" doc:"Exceptions, tried in order before the site itself."`
	// Handling applies where no route matches. Such requests get 404 if it has no Pool and no answer.
	Handling `key:",inline"`
}

// Route handles the requests that it matches. What the file leaves out of it
// is filled in from its site, so it has a Pool unless it Answers.
type Route struct {
	Match    Match `key:"match,required" example:"{prefix: /images/}" doc:"Conditions that a request must all meet."`
	Handling `key:",inline"`
}

// Rules returns the routes in the order in which they are tried, ending with
// one for the site itself if that has a pool or an answer.
func (s *Site) Rules() []Route {
	if s.Pool == "" && !s.Answers() {
		return s.Routes
	}
	return append(s.Routes[:len(s.Routes):len(s.Routes)], Route{Handling: s.Handling})
}

// MaxKeyParts is the most parts that a key can have.
const MaxKeyParts = 16

// KeyPart is one input to the hash that picks a request's owner.
type KeyPart struct {
	Kind KeyKind
	// Name is set for queries, cookies and headers; a header's is lower case. For a match, it is the pattern.
	Name string
}

// String returns the part as the file spells it.
func (k KeyPart) String() string {
	if k.Name == "" {
		return string(k.Kind)
	}
	return string(k.Kind) + ":" + k.Name
}

// Search returns, for a match, the pattern for a whole URL whose first group is the part.
func (k KeyPart) Search() Pattern { return Pattern("(?s:.*?)(?:" + k.Name + ")(?s:.*)") }

// KeyKind is the place in a request from which a key part comes.
type KeyKind string

// The kinds of key part.
const (
	KeyHost     KeyKind = "host"
	KeyURI      KeyKind = "uri"
	KeyPath     KeyKind = "path"
	KeyQuery    KeyKind = "query"
	KeyHeader   KeyKind = "header"
	KeyCookie   KeyKind = "cookie"
	KeyClientIP KeyKind = "client_ip"
	KeyMatch    KeyKind = "match"
)
