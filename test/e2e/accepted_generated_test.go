package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"ringkeeper/test/testseed"
)

// fileGenerator makes pool files from extreme values and awkward text.
type fileGenerator struct{ *rand.Rand }

func (g fileGenerator) pick(choices ...any) any { return choices[g.IntN(len(choices))] }

// join concatenates between one and most pieces, drawn from a space-separated list.
func (g fileGenerator) join(most int, pieces string) string {
	list := strings.Split(pieces, " ")
	var text strings.Builder
	for range 1 + g.IntN(most) {
		text.WriteString(list[g.IntN(len(list))])
	}
	return text.String()
}

// some takes alternating names and values, and returns about half of them.
func (g fileGenerator) some(pairs ...any) mapping {
	kept := mapping{}
	for i := 0; i < len(pairs); i += 2 {
		if g.IntN(2) == 0 {
			kept[pairs[i].(string)] = pairs[i+1]
		}
	}
	return kept
}

func (g fileGenerator) name() string {
	return g.join(4, `a . : * % %a% \ " ' é 🙂 $ { ]] # ? xds envoy. filler`)
}

func (g fileGenerator) token() string { return g.join(3, "a B - _ . * % | ! # $ & ' + ^ ` ~ 0") }

func (g fileGenerator) value() string {
	return g.join(5, "% %% %REQ(a)% %REQ( )% %UPSTREAM_METADATA([\"a\"])% %PER_REQUEST_STATE(a)% %START_TIME(%s)% "+
		"{protocol} {client_ip} { } \\ \" é \u00a0 \t , a")
}

func (g fileGenerator) target() string { return "/" + g.join(4, `a / . .. % %2f ? * \ [ ( + | " & =`) }

func (g fileGenerator) pattern() string {
	return "(/)" + g.join(5, `a . .* .+? [^/]{2,9} [[:^alpha:]] [\d-] [^\x00-\x7f] []a] `+
		`\Q*(\E \b \B \A \z ^ $ | () (?i) (?s:.) `+
		`(?U:a*) (?m:$) (?i-s:k) (?<n>a) \0 \177 \x41 \_ \- \a a{0} a{,2} { (?:a*)* (?:|a)+ (?:^)*`)
}

func (g fileGenerator) duration(least any) any { return g.pick(least, "1ms", "1.5ms", "24h") }

func (g fileGenerator) networks() any {
	return g.pick("*", "::/0", "::/1", "::/128", "127.0.0.1/1", []string{"0:0:1::/49", "127.*", "::ffff:127.0.0.0/104"})
}

func (g fileGenerator) match() mapping {
	conditions := g.some("path", g.target(), "regex", g.pattern(), "methods", []string{g.token(), "GET"},
		"headers", mapping{g.token(): g.pick(true, false, "", g.value())}, "cookie", g.token(), "cookie_prefix", g.token(), "client", g.networks())
	return merged(conditions, mapping{"prefix": g.target()})
}

func (g fileGenerator) handling(pools []any) mapping {
	changed := g.pick(g.token(), "cookie", "x-forwarded-proto", "x-forwarded-for", "user-agent").(string)
	rule := merged(g.some("match", g.match(), "add", mapping{g.token(): g.value()}, "remove", g.token(), "last", true,
		"copy", mapping{"x-copy": g.pick("query:%["+g.join(2, `a ? \ "`), "match:"+g.pattern(), "cookie:"+g.token())}),
		mapping{"set": mapping{changed: g.value()}})
	key := []any{
		g.pick("host", "uri", "path", "client_ip"), "header:" + g.token(), "cookie:" + g.token(),
		"query:%[" + g.join(2, `a ? \ "`), "match:" + g.pattern(),
	}
	destination := g.pick(
		mapping{"pool": g.pick(pools...)}, mapping{"pool": g.pick(pools...)},
		mapping{"redirect": "{protocol}://{host}" + g.target() + g.join(2, "{uri} {path} {query} % #")},
		mapping{"respond": mapping{"status": g.pick(200, 301, 599), "body": g.value(), "headers": mapping{g.token(): g.value()}, "requires": g.pick(pools...)}},
	).(mapping)
	return merged(destination, g.some(
		"query", mapping{"drop": g.join(3, `a * ? % [ ^ $ \ "`), "sort": true},
		"response_headers", mapping{"set": mapping{g.token(): g.value() + "{member}"}, "add": mapping{g.token(): g.value()}, "remove": g.token()},
		"key", key, "spread", true, "ignore_case", true, "forward", "key", "headers", rule,
		"rewrite", mapping{"pattern": g.pattern(), "to": g.target() + g.join(3, `$1 $0 #1 $$ $ \ \1 %`)},
		"range", g.pick(mapping{"full": true}, mapping{"part_size": 1}, mapping{"part_size": "1024GiB"})))
}

func (g fileGenerator) pool(addresses []string, authority string) mapping {
	balance := g.pick("ring", "ring", "maglev", "round_robin", "random", "least_request", "session")
	settings := g.some(
		"timeouts",
		g.some("connect", g.duration("1ms"), "receive", g.duration(0), "idle", g.duration(0), "reuse", g.duration(0), "total", g.duration(0)),
		"retry_on", g.pick("5xx", 404), "max_connections", g.pick(1, 1_000_000), "proxy_protocol", g.pick("v1", "v2"),
		"retries", g.pick(0, 10), "exclusion", g.pick(0, 1, 1000), "protocol", "http2",
		"busy", mapping{"clients": g.networks(), "extend": g.pick("1s", "1.5s", "24h")},
		"tls", mapping{"ca": authority, "sni": g.pick("_", strings.Repeat("a.", 126)+"a")})
	weights := []any{0.001, 1, 700_000}
	if balance == "ring" {
		settings["points"] = 1
		weights = []any{0.5, 1, 1023}
	}
	if balance == "ring" || balance == "maglev" {
		settings["load_cap"] = g.pick("off", 1.0000001, 100)
	}
	var members []any
	for i, address := range addresses {
		members = append(members,
			mapping{"name": fmt.Sprint(g.name(), i), "address": address, "weight": g.pick(weights...)})
	}
	return merged(settings,
		mapping{"balance": balance, "members": members[g.IntN(2):2], "standby": members[2 : 2+g.IntN(2)]})
}

func (g fileGenerator) file(edge string, addresses []string, authority string) mapping {
	pools, sites := mapping{}, mapping{}
	var names, children []any
	for i := range 3 {
		name := fmt.Sprint(g.name(), i)
		pools[name] = g.pool(addresses, authority)
		names = append(names, name)
		children = append(children, mapping{"name": name, "weight": g.pick(1e-9, 1, 1e6)})
	}
	parent := g.name()
	pools[parent] = mapping{"pools": children}
	names = append(names, parent)
	for i, host := range []string{"*", "*._", "[::1]", strings.Repeat("a.", 126) + "a"} {
		var routes []any
		for range 4 {
			routes = append(routes, merged(g.handling(names), mapping{"match": g.match()}))
		}
		sites[fmt.Sprint(g.name(), i)] = merged(g.handling(names), mapping{"hosts": host, "routes": routes})
	}
	listener := g.some("trusted_hops", 16, "normalize_paths", true, "access_log", "stdout", "max_connections",
		1_000_000, "proxy_protocol", true, "error_pages", g.value(), "client_header", mapping{"name": g.token(), "from": g.networks()},
		"timeouts", g.some("headers", g.duration(0), "idle", g.duration(0)))
	listener["address"] = edge
	return mapping{"listeners": mapping{g.name(): listener}, "pools": pools, "sites": sites}
}

func TestEnvoyAcceptsGeneratedFiles(t *testing.T) {
	const files = 8
	p := newValidation(newScenario(t))
	authority, err := p.lab.Authority()
	p.must(err)
	addresses := []string{p.memberAddress, p.member("n").Addr, p.member("o").Addr}
	for seed := range uint64(files) {
		g := fileGenerator{testseed.Rand(seed)}
		name := fmt.Sprint("seed ", seed)
		equal(p, "refusal of "+name, p.try(name, p.encode(g.file(p.edge, addresses, authority.CertFile))), "")
	}
}
