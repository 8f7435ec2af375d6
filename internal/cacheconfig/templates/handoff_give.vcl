# Giving a copy.
#
# An ask first goes through your vcl_recv, which may switch to the label that has the object. That would also
# rewrite it a second time, and so select another variant. So it then starts again as it came, and skips your vcl_recv.

acl ringkeeper_askers {
{{- range .Askers}}
	"{{.Addr}}"/{{.Bits}};
{{- end}}
}

sub vcl_recv {
	if (req.http.X-Ringkeeper-Ask && req.restarts > 0) {
		std.rollback(req);
		return (hash);
	}
	# The proxies remove X-Forwarded-For from an ask, and Varnish has added its own caller.
	if (req.http.X-Ringkeeper-Ask && (req.http.X-Ringkeeper-Ask != "varnish" || req.method != "GET" ||
	    client.ip !~ ringkeeper_askers || req.http.X-Forwarded-For ~ ",")) {
		set req.http.X-Ringkeeper-Ask = "refused";
		return (synth(504));
	}
}

sub vcl_hash {
	if (req.http.X-Ringkeeper-Ask) {
		set req.hash_ignore_busy = true; # the fetch in progress may be the one that is asking
		set req.hash_always_miss = false;
		set req.grace = 0s;
	}
	if (req.http.X-Ringkeeper-Verify) { # `xds handoff verify` uses objects of its own
		hash_data(req.http.X-Ringkeeper-Verify);
	}
}

sub vcl_hit {
	if (req.http.X-Ringkeeper-Ask) {
		if (req.restarts == 0 || req.http.X-Ringkeeper-Object != "" + req.hash || obj.status >= 500) {
			return (synth(504));
		}
		# A copy that was taken just now may have escaped a purge. The date lacks its fraction of a second.
		if (req.http.X-Ringkeeper-Min-Age && obj.http.X-Ringkeeper-Taken &&
		    now - std.time(obj.http.X-Ringkeeper-Taken, now) < std.duration(req.http.X-Ringkeeper-Min-Age, 1d) + 1s) {
			return (synth(504));
		}
		# Varnish is about to add to these two. They take the place of two headers that have done their job.
		unset req.http.X-Ringkeeper-Object;
		unset req.http.X-Ringkeeper-Protocol;
		set req.http.X-Ringkeeper-Via = obj.http.Via;
		set req.http.X-Ringkeeper-Varnish = obj.http.X-Varnish;
		return (deliver);
	}
}

sub ringkeeper_never_fetch_for_ask {
	if (req.http.X-Ringkeeper-Ask) {
		return (synth(504));
	}
}

sub vcl_miss { call ringkeeper_never_fetch_for_ask; }
sub vcl_pass { call ringkeeper_never_fetch_for_ask; }
sub vcl_pipe { call ringkeeper_never_fetch_for_ask; }

# X-Ringkeeper-Copy has what is left of the copy's ttl, its grace and keep, and whether it has ESI.
sub vcl_deliver {
	if (req.http.X-Ringkeeper-Ask) {
		if (resp.is_streaming) { # the rest of it may be slower than an ask can wait for
			return (synth(504));
		}
		unset resp.http.X-Ringkeeper-Taken;
		unset resp.http.Via;
		unset resp.http.X-Varnish;
		set resp.http.X-Ringkeeper-Copy = "" + obj.ttl + " " + obj.grace + " " + obj.keep + " " + obj.can_esi;
		set resp.filters = ""; # so that its ESI is not processed
		if (req.http.X-Ringkeeper-Via != "") {
			set resp.http.Via = req.http.X-Ringkeeper-Via;
		}
		if (req.http.X-Ringkeeper-Varnish != "") {
			set resp.http.X-Varnish = req.http.X-Ringkeeper-Varnish;
		}
		return (deliver);
	}
}

sub vcl_synth {
	if (req.http.X-Ringkeeper-Ask == "varnish" && req.restarts == 0) {
		return (restart);
	}
	if (req.http.X-Ringkeeper-Ask) {
		set resp.status = 504;
		if (req.http.X-Ringkeeper-Ask == "refused") {
			set resp.body = "{{.ProbeAnswer}}";
		}
		return (deliver);
	}
}
