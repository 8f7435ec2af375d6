import purge as ringkeeper_purge; # many sites have an acl named purge

acl ringkeeper_purgers {
{{- range .Purgers}}
	"{{.Addr}}"/{{.Bits}};
{{- end}}
}

# An invalidation keeps its progress in X-Ringkeeper-Step, and is never sent to a backend.
sub vcl_recv {
	if (req.http.{{.ProbeHeader}}) {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(200, "{{.ProbeAnswer}}"));
	}
	if (req.restarts == 0) {
		unset req.http.X-Ringkeeper-Step;
		if (req.method ~ "^({{join .Methods "|"}})$") {
			call ringkeeper_authorize;
		}
	} else if (req.http.X-Ringkeeper-Step) {
		call ringkeeper_resume;
	}
}

sub ringkeeper_authorize {
	# A proxy may share a purger's address. Varnish has appended its own caller to X-Forwarded-For.
	if (req.http.X-Forwarded-For ~ "," || req.http.Forwarded || req.http.X-Real-IP{{if not .SendsScheme}} || req.http.X-Forwarded-Proto{{end}}) {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(405, "A purge must not come through a proxy"));
	}
	if (client.ip ~ ringkeeper_purgers) {
		call ringkeeper_invalidate;
	} else {
		call ringkeeper_start_yours;
		set req.http.X-Ringkeeper-Answer = "405 This address is not among the purgers";
	}
}

sub ringkeeper_invalidate {
	unset req.http.X-Ringkeeper-Match;
	call ringkeeper_ban_tags;
	if (req.http.X-Purge-Tag) { # this one is ours alone, and your handler might take it for a purge of /
		return (synth(200, "Banned"));
	}
	set req.http.X-Ringkeeper-Step = "answer";
	if (!req.http.X-Ringkeeper-Match && req.method == "BAN" && (req.http.X-Url || req.http.X-Host || req.http.X-Content-Type)) {
		call ringkeeper_ban_matching;
	}
	if (req.http.X-Ringkeeper-Match) {
		call ringkeeper_start_yours;
		set req.http.X-Ringkeeper-Answer = "200 Banned";
	} else {
		call ringkeeper_invalidate_by_url;
	}
}

sub ringkeeper_invalidate_by_url {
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
		# Your vcl_recv may rewrite the Host or a prefix, so the ban is added once that has run.
		if (req.http.{{.PrefixHeader}}) {
			set req.url = req.http.{{.PrefixHeader}};
		}
		set req.http.X-Forwarded-Proto = "https";
		set req.http.X-Ringkeeper-Step = "ban";
		set req.method = "GET";
		set req.hash_ignore_busy = true;
	} else if (req.http.X-Purge-Method && req.http.X-Purge-Method !~ "(?i)^(default|exact)$") {
		return (synth(400, "X-Purge-Method must be default, exact or regex, or come with a header of tags"));
	} else if (req.method ~ "^({{join .URLMethods "|"}})$") {
		set req.http.X-Ringkeeper-Pass = "https";
		call ringkeeper_look_up;
	} else {
		call ringkeeper_start_yours;
		set req.http.X-Ringkeeper-Answer = "400 The request has no header of tags, and no pattern, that this cache knows";
	}
}

sub ringkeeper_resume {
	if (req.http.X-Ringkeeper-Step == "next pass") {
		call ringkeeper_look_up;
	} else if (req.http.X-Ringkeeper-Step == "look again") {
		set req.http.X-Ringkeeper-Step = "look up";
		return (hash);
	} else if (req.http.X-Ringkeeper-Step == "purge") {
		set req.http.Host = std.tolower(req.http.Host); # as the built-in vcl_recv would have
		return (purge);
	} else if (req.http.X-Ringkeeper-Step == "purged") {
		call ringkeeper_start_yours;
		set req.http.X-Ringkeeper-Answer = "200 Purged";
	}
}

{{template "purge_own.vcl" .}}
{{template "purge_url.vcl" .}}
sub ringkeeper_never_fetch {
	if (req.http.X-Ringkeeper-Step && req.http.X-Ringkeeper-Step != "yours") {
		return (synth(500)); # vcl_synth takes the next step
	}
}

sub vcl_hit { call ringkeeper_never_fetch; }
sub vcl_miss { call ringkeeper_never_fetch; }
sub vcl_pass { call ringkeeper_never_fetch; }
sub vcl_pipe { call ringkeeper_never_fetch; }

sub vcl_synth {
	if (req.http.X-Ringkeeper-Step && req.http.X-Ringkeeper-Step != "yours") {
		if (req.http.X-Ringkeeper-Step == "ban") {
			call ringkeeper_ban_url;
			call ringkeeper_ban_rewritten_prefix;
		} else if (req.http.X-Ringkeeper-Step ~ "^(purged|look again)$") { # both schemes are done, and no restart is left
			set resp.status = 200;
			set resp.reason = "Purged";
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
