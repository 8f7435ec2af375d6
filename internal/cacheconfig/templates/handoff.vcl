
# Handoff. X-Ringkeeper-Handoff on a request means that another cache may have the object, and
# X-Ringkeeper-Ask that another cache wants ours. A copy passes from store to store as it is:
# your subroutines have seen it once, and do not run on it again.

backend ringkeeper_proxy {
	.host = "{{.ProxyHost}}";
	.port = "{{.ProxyPort}}";
	.connect_timeout = {{.ConnectMillis}}ms;
	.first_byte_timeout = {{.AskMillis}}ms;
	.between_bytes_timeout = {{.AskMillis}}ms;
}

acl ringkeeper_askers {
{{- range .Askers}}
	"{{.Addr}}"/{{.Bits}};
{{- end}}
}

# X-Ringkeeper-Miss is "asking" during an ask, and "origin" once that has failed.
sub vcl_recv {
	if (req.http.X-Ringkeeper-Ask) {
		# The proxies remove X-Forwarded-For from an ask, and Varnish has added its own caller.
		if (req.http.X-Ringkeeper-Ask != "varnish" || req.method != "GET" ||
		    client.ip !~ ringkeeper_askers || req.http.X-Forwarded-For ~ ",") {
			return (synth(504));
		}
		set req.hash_ignore_busy = true; # the fetch in progress may be the one that is asking
		set req.grace = 0s;
		return (hash);
	}
	if (req.restarts > 0 && req.http.X-Ringkeeper-Miss == "restart") {
		set req.http.X-Ringkeeper-Miss = "origin";
		return (hash); # your vcl_recv has run, and its choice of backend stands
	}
	unset req.http.X-Ringkeeper-Miss;
}

# Sets X-Ringkeeper-Found if the lookup was for the object that X-Ringkeeper-Object names.
sub ringkeeper_compare_hash {
	set req.http.X-Ringkeeper-Found = req.hash;
	if (req.http.X-Ringkeeper-Found != req.http.X-Ringkeeper-Object) {
		unset req.http.X-Ringkeeper-Found;
	}
}

# A vcl_hash that changes the request may give another hash when it runs again.
sub ringkeeper_pass_if_hash_changed {
	if (req.http.X-Ringkeeper-Miss == "origin") {
		call ringkeeper_compare_hash;
		if (!req.http.X-Ringkeeper-Found) {
			return (pass);
		}
	}
}

sub vcl_hit {
	if (req.http.X-Ringkeeper-Ask) {
		call ringkeeper_compare_hash;
		if (!req.http.X-Ringkeeper-Found || obj.status >= 500) {
			return (synth(504));
		}
		# A copy that was taken just now may have escaped a purge. The date lacks its fraction of a second.
		if (req.http.X-Ringkeeper-Min-Age && obj.http.X-Ringkeeper-Taken &&
		    now - std.time(obj.http.X-Ringkeeper-Taken, now) < std.duration(req.http.X-Ringkeeper-Min-Age, 1d) + 1s) {
			return (synth(504));
		}
		# Varnish is about to add to these two.
		set req.http.X-Ringkeeper-Via = obj.http.Via;
		set req.http.X-Ringkeeper-Varnish = obj.http.X-Varnish;
		return (deliver);
	}
	call ringkeeper_pass_if_hash_changed;
}

sub vcl_miss {
	if (req.http.X-Ringkeeper-Ask) {
		return (synth(504));
	}
	call ringkeeper_pass_if_hash_changed;
	# A request that demands a fresh object, or one known to be uncacheable, goes straight to the origin.
	# So does one that has waited behind another's ask, or a crowd would each wait out a hung proxy in turn.
	if (req.http.X-Ringkeeper-Handoff && req.restarts == 0 && (req.method == "GET" || req.method == "HEAD") &&
	    !req.is_hitmiss && !req.hash_always_miss && req.ttl < 0s &&
	    (req.esi_level > 0 || now - req.time < {{.ConnectMillis}}ms)) {
		set req.http.X-Ringkeeper-Miss = "asking";
		set req.http.X-Ringkeeper-Object = req.hash;
	}
}

sub vcl_pass {
	if (req.http.X-Ringkeeper-Ask) {
		return (synth(504));
	}
	unset req.http.X-Ringkeeper-Miss;
}

sub ringkeeper_remove_headers {
	unset bereq.http.X-Ringkeeper-Handoff;
	unset bereq.http.X-Ringkeeper-Miss;
	unset bereq.http.X-Ringkeeper-Object;
	unset bereq.http.X-Ringkeeper-Found;
{{- range .KeyHeaders}}
	unset bereq.http.{{.}};
{{- end}}
}

sub vcl_pipe { call ringkeeper_remove_headers; }

sub vcl_backend_fetch {
	if (bereq.http.X-Ringkeeper-Miss == "asking" && !bereq.is_bgfetch) {
		set bereq.backend = ringkeeper_proxy;
		set bereq.http.X-Ringkeeper-Ask = "varnish";
		set bereq.http.X-Ringkeeper-Protocol = "{{.Protocol}}";
		unset bereq.body;
		return (fetch);
	}
	call ringkeeper_remove_headers;
}

# X-Ringkeeper-Copy has what is left of the copy's ttl, its grace and keep, and whether it has ESI.
sub vcl_deliver {
	unset resp.http.X-Ringkeeper-Taken;
	if (req.http.X-Ringkeeper-Ask) {
		if (resp.is_streaming) { # the rest of it may be slower than an ask can wait for
			return (synth(504));
		}
		set resp.http.X-Ringkeeper-Copy = "" + obj.ttl + " " + obj.grace + " " + obj.keep + " " + obj.can_esi;
		set resp.do_esi = false;
		unset resp.http.Via;
		unset resp.http.X-Varnish;
		if (req.http.X-Ringkeeper-Via != "") {
			set resp.http.Via = req.http.X-Ringkeeper-Via;
		}
		if (req.http.X-Ringkeeper-Varnish != "") {
			set resp.http.X-Varnish = req.http.X-Ringkeeper-Varnish;
		}
		return (deliver);
	}
}

sub vcl_backend_response {
	if (bereq.http.X-Ringkeeper-Ask) {
		if (beresp.http.X-Ringkeeper-Copy !~ "^[\d.]+ [\d.]+ [\d.]+ (true|false)$") {
			return (abandon);
		}
		# The source measured its ttl at some moment during the ask.
		set beresp.ttl = std.duration(regsub(beresp.http.X-Ringkeeper-Copy, " .*", "s"), 0s) - (beresp.time - bereq.time);
		set beresp.grace = std.duration(regsub(beresp.http.X-Ringkeeper-Copy, "^\S+ (\S+) .*", "\1s"), 0s);
		set beresp.keep = std.duration(regsub(beresp.http.X-Ringkeeper-Copy, "^\S+ \S+ (\S+) .*", "\1s"), 0s);
		if (beresp.ttl <= 0s) {
			return (abandon);
		}
		set beresp.do_esi = beresp.http.X-Ringkeeper-Copy ~ "true$";
		unset beresp.http.X-Ringkeeper-Copy;
		set beresp.http.X-Ringkeeper-Taken = now;
		# Until the client's response has begun, the origin can still replace a source that fails.
		set beresp.do_stream = std.integer(beresp.http.Content-Length, {{.MaxBuffered}} + 1) > {{.MaxBuffered}};
		return (deliver);
	}
}

sub vcl_backend_error {
	if (bereq.http.X-Ringkeeper-Ask) {
		return (abandon);
	}
}

# A fetch that is abandoned arrives here as a 503.
sub vcl_synth {
	if (req.http.X-Ringkeeper-Ask == "probe") {
		set resp.body = "{{.ProbeAnswer}}";
	}
	if (req.http.X-Ringkeeper-Ask) {
		return (deliver);
	}
	if (req.http.X-Ringkeeper-Miss == "asking" && resp.status == 503) {
		set req.http.X-Ringkeeper-Miss = "restart";
		return (restart);
	}
}
