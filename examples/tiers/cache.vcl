# The VCL that front and shield caches share.

sub vcl_recv {
	if (req.url == "/health") {
		return (synth(200));
	}
	# Varnish passes any request that has a cookie. Only a login's matters.
	if (req.http.Cookie !~ "(^|; *)sid=") {
		unset req.http.Cookie;
	}
}

sub vcl_backend_response {
	# Grace would add up from tier to tier, and copies would not expire together.
	set beresp.grace = 0s;
	# An expired copy is kept, so that a 304 can renew it.
	set beresp.keep = 1h;
	# Keep a copy for each scheme, or https clients would get the redirect meant for http.
	# Unlike a scheme in the hash, variants are all cleared by one purge.
	if (!beresp.http.Vary) {
		set beresp.http.Vary = "X-Forwarded-Proto";
	} else if (beresp.http.Vary !~ "(?i)(^|,)\s*(\*|X-Forwarded-Proto)\s*(,|$)") {
		set beresp.http.Vary = beresp.http.Vary + ", X-Forwarded-Proto";
	}
}

sub vcl_deliver {
	# The caches that the response came through, the nearest first.
	if (resp.http.X-Cache) {
		set resp.http.X-Cache = server.identity + " " + resp.http.X-Cache;
	} else {
		set resp.http.X-Cache = server.identity;
	}
}
