import purge as ringkeeper_purge; # many sites have an acl named purge

acl ringkeeper_purgers {
{{- range .Purgers}}
	"{{.Addr}}"/{{.Bits}};
{{- end}}
}

# An invalidation keeps its progress in X-Ringkeeper-Step, and is never sent to a backend.
sub vcl_recv {
	if (req.restarts == 0) {
		unset req.http.X-Ringkeeper-Step;
		if (req.method ~ "^({{join .Methods "|"}})$") {
			call ringkeeper_authorize;
			call ringkeeper_invalidate;
		}
	} else if (req.http.X-Ringkeeper-Step) {
		call ringkeeper_resume;
	}
}

sub ringkeeper_authorize {
	if (client.ip !~ ringkeeper_purgers) {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(405, "This address is not among the purgers"));
	}
	# A proxy may share a purger's address. Varnish has appended its own caller to X-Forwarded-For.
	if (req.http.X-Forwarded-For ~ "," || req.http.Forwarded || req.http.X-Real-IP{{if not .SendsScheme}} || req.http.X-Forwarded-Proto{{end}}) {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(405, "A purge must not come through a proxy"));
	}
}

sub ringkeeper_invalidate {
	set req.http.X-Ringkeeper-Step = "answer";
	call ringkeeper_ban_tags;
	if (req.method == "BAN" && (req.http.X-Url || req.http.X-Host || req.http.X-Content-Type)) {
		call ringkeeper_ban_matching;
	}
	set req.http.X-Ringkeeper-Url = req.url;
	set req.http.X-Ringkeeper-Host = req.http.Host;
	if (req.http.X-VC-Purge-Method) { # WordPress's Varnish Caching
		set req.http.X-Purge-Method = req.http.X-VC-Purge-Method;
	}
	if (req.method ~ "^(PURGEALL|FULLBAN|XCGFULLBAN)$") {
		set req.http.X-Purge-Method = "regex";
		set req.http.X-Ringkeeper-Url = ".";
	}
	if (req.http.X-Purge-Method ~ "(?i)^regex$" || (req.method == "BAN" && req.url ~ "\*")) {
		# Your vcl_recv may rewrite the Host, so the ban is added once that has run.
		set req.http.X-Ringkeeper-Step = "ban";
		set req.method = "GET";
		set req.hash_ignore_busy = true;
	} else if (req.http.X-Purge-Method && req.http.X-Purge-Method !~ "(?i)^(default|exact)$") {
		return (synth(400, "X-Purge-Method must be default, exact or regex, or come with a header of tags"));
	} else if (req.method ~ "^({{join .URLMethods "|"}})$") {
		set req.http.X-Ringkeeper-Scheme = "http";
		call ringkeeper_look_up;
	} else {
		# Your vcl_recv may know what this means. If it does not answer, the request is refused.
		set req.http.X-Ringkeeper-Step = "unknown";
	}
}

# Purges by URL.
#
# The purge goes through your vcl_recv and vcl_hash as a GET, once for each scheme, so that it
# finds the object that a client would. It is always a hard purge: a copy left in grace would
# be fetched by the tier in front, and kept there as fresh.

sub ringkeeper_look_up {
	set req.http.X-Ringkeeper-Step = "look up";
	set req.method = "GET";
	set req.url = req.http.X-Ringkeeper-Url;
	set req.http.Host = req.http.X-Ringkeeper-Host;
	set req.http.X-Forwarded-Proto = req.http.X-Ringkeeper-Scheme;
	set req.hash_always_miss = false; # return (purge) sets both
	set req.hash_ignore_busy = false;
}

sub ringkeeper_resume {
	if (req.http.X-Ringkeeper-Step == "next scheme") {
		set req.http.X-Ringkeeper-Scheme = "https";
		call ringkeeper_look_up;
	} else if (req.http.X-Ringkeeper-Step == "wait") {
		set req.hash_always_miss = false;
		set req.hash_ignore_busy = false;
		return (hash);
	} else if (req.http.X-Ringkeeper-Step == "purge") {
		set req.http.Host = std.tolower(req.http.Host); # as the built-in vcl_recv would have
		return (purge);
	}
}

sub ringkeeper_after_lookup {
	if (req.http.X-Ringkeeper-Step == "look up" || req.http.X-Ringkeeper-Step == "wait") {
		ringkeeper_purge.hard();
		call ringkeeper_scheme_done;
	}
	call ringkeeper_never_fetch;
}

# A purge passes over an object that is still being fetched, and that may be the old one.
# A lookup waits for such a fetch only if it finds nothing else. So purge, and look again.
sub ringkeeper_after_hit {
	if (req.http.X-Ringkeeper-Step == "look up") {
		ringkeeper_purge.hard();
		set req.http.X-Ringkeeper-Step = "wait";
		return (restart);
	}
}

sub ringkeeper_scheme_done {
	if (req.http.X-Ringkeeper-Scheme == "http") {
		set req.http.X-Ringkeeper-Step = "next scheme";
		return (restart);
	}
	set req.http.X-Ringkeeper-Step = "answer";
	return (synth(200, "Purged"));
}

sub ringkeeper_never_fetch {
	if (req.http.X-Ringkeeper-Step == "unknown") {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(400, "The request has no header of tags, and no pattern, that this cache knows"));
	}
	if (req.http.X-Ringkeeper-Step) {
		return (synth(500)); # vcl_synth takes the next step
	}
}

sub vcl_hit {
	call ringkeeper_after_hit;
	call ringkeeper_after_lookup;
}

sub vcl_miss {
	if (req.is_hitmiss) {
		call ringkeeper_after_hit;
	}
	call ringkeeper_after_lookup;
}

sub vcl_pass { call ringkeeper_never_fetch; }
sub vcl_pipe { call ringkeeper_never_fetch; }

sub vcl_purge {
	if (req.http.X-Ringkeeper-Step == "purge") {
		call ringkeeper_scheme_done;
	}
}

sub vcl_synth {
	if (req.http.X-Ringkeeper-Step && req.http.X-Ringkeeper-Step != "unknown") {
		if (req.http.X-Ringkeeper-Step == "ban") {
			call ringkeeper_ban_url;
		} else if (req.http.X-Ringkeeper-Step != "answer") {
			# Your vcl_recv passed this GET or answered it, but a client's may have been stored.
			set req.http.X-Ringkeeper-Step = "purge";
			set resp.status = 503; # the answer if max_restarts is reached
			set resp.reason = "Too many restarts";
			return (restart);
		}
		set resp.http.Content-Type = "text/plain";
		set resp.body = resp.reason;
		return (deliver);
	}
}

{{template "ban.vcl" . -}}
