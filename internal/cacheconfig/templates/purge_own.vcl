# Your own invalidations.
#
# VCL cannot list a request's headers, so one may mean something that only your subroutines know. They get
# the request too, as it came. X-Ringkeeper-Answer has our status and reason. If we have refused, theirs stands.

sub ringkeeper_start_yours {
	std.rollback(req);
	set req.http.X-Forwarded-For = client.ip;
	set req.http.X-Ringkeeper-Step = "yours";
	set req.hash_always_miss = false;
}

# A request that we have refused, and that your vcl_recv has turned into a fetch of its own, is no longer ours.
sub ringkeeper_release_if_changed {
	if (req.http.X-Ringkeeper-Step == "yours" && req.http.X-Ringkeeper-Answer !~ "^200" &&
	    req.method !~ "^({{join .Methods "|"}})$") {
		unset req.http.X-Ringkeeper-Step;
		unset req.http.X-Ringkeeper-Answer;
	}
}

sub ringkeeper_stop_if_unanswered {
	call ringkeeper_release_if_changed;
	if (req.http.X-Ringkeeper-Step == "yours") {
		return (synth(503));
	}
}

# Your vcl_hit and vcl_miss run, since a handler that uses the purge module is there.
sub vcl_hit { call ringkeeper_release_if_changed; }
sub vcl_miss { call ringkeeper_release_if_changed; }
sub vcl_pass { call ringkeeper_stop_if_unanswered; }
sub vcl_pipe { call ringkeeper_stop_if_unanswered; }
sub vcl_deliver { call ringkeeper_stop_if_unanswered; }

sub vcl_backend_fetch {
	if (bereq.http.X-Ringkeeper-Step) {
		return (abandon);
	}
}

# Status 503 means that your subroutines have not answered, and so does the built-in 501 of Varnish 8.
sub vcl_synth {
	if (req.http.X-Ringkeeper-Step == "yours" && (resp.status == 501 || resp.status == 503 || req.http.X-Ringkeeper-Answer ~ "^200")) {
		if (resp.status >= 400 && resp.status < 500) {
			set resp.http.{{.OwnRefusalHeader}} = "" + resp.status + " " + resp.reason;
		}
		set resp.status = std.integer(regsub(req.http.X-Ringkeeper-Answer, " .*", ""), 500);
		set resp.reason = regsub(req.http.X-Ringkeeper-Answer, "^\d+ ", "");
		set req.http.X-Ringkeeper-Step = "answer";
	}
}
