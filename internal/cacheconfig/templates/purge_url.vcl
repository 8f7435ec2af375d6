# Purges by URL.
#
# The purge goes through your vcl_recv and vcl_hash as a GET, so that it finds the object that a client would.
# It takes a pass for each scheme. Your rewrites may depend on req.restarts, so if the two end with different
# hosts or URLs, each of those gets a further pass with the other scheme.
#
# It is always a hard purge: a copy left in grace would be fetched by the tier in front, and kept there as fresh.

sub ringkeeper_look_up {
	set req.http.X-Ringkeeper-Step = "look up";
	set req.method = "GET";
	set req.url = req.http.X-Ringkeeper-Url;
	set req.http.Host = req.http.X-Ringkeeper-Host;
	set req.http.X-Forwarded-Proto = req.http.X-Ringkeeper-Pass;
}

# A purge passes over an object that is still being fetched, and that may be the old one.
# A lookup waits for such a fetch only if it finds nothing else, so this one takes all for expired.
sub vcl_hash {
	if (req.http.X-Ringkeeper-Step == "look up") {
		set req.ttl = 1ms;
		set req.grace = 0s;
		set req.hash_always_miss = false;
		set req.hash_ignore_busy = false;
	}
}

sub vcl_hit {
	if (req.http.X-Ringkeeper-Step == "look up") {
		ringkeeper_purge.hard();
		call ringkeeper_end_pass;
	}
}

sub vcl_miss {
	if (req.http.X-Ringkeeper-Step == "look up") {
		ringkeeper_purge.hard();
		call ringkeeper_end_pass;
	}
}

sub vcl_purge {
	if (req.http.X-Ringkeeper-Step == "purge") {
		call ringkeeper_end_pass;
	}
}

sub ringkeeper_end_pass {
	if (req.http.X-Ringkeeper-Pass == "https") {
		set req.http.X-Ringkeeper-First = req.http.Host + " " + req.url;
		set req.http.X-Ringkeeper-Pass = "http";
		set req.http.X-Ringkeeper-Step = "next pass";
	} else if (req.http.X-Ringkeeper-Pass == "http" && req.http.X-Ringkeeper-First != req.http.Host + " " + req.url) {
		set req.http.X-Forwarded-Proto = "https";
		set req.http.X-Ringkeeper-Pass = "second as https";
		set req.http.X-Ringkeeper-Step = "look again";
	} else if (req.http.X-Ringkeeper-Pass == "second as https") {
		set req.http.X-Forwarded-Proto = "http";
		set req.http.Host = regsub(req.http.X-Ringkeeper-First, " .*", "");
		set req.url = regsub(req.http.X-Ringkeeper-First, "^\S* ", "");
		set req.http.X-Ringkeeper-Pass = "first as http";
		set req.http.X-Ringkeeper-Step = "look again";
	} else {
		set req.http.X-Ringkeeper-Step = "purged";
	}
	return (restart);
}
