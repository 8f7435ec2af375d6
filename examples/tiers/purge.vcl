# Purges by URL and by tag. An origin tags an object with `X-Tags: one two`.
import std;

# The addresses of xds.
acl purgers {
	"127.0.0.0"/8;
}

sub vcl_recv {
	if (req.method == "PURGE") {
		# Refuse a PURGE that came through a proxy, which adds X-Forwarded-Proto.
		if (client.ip !~ purgers || (req.restarts == 0 && req.http.X-Forwarded-Proto)) {
			return (synth(405));
		}
		if (req.http.X-Purge-Tag) {
			call purge_tag;
		}
		# A purge passes over an object that is still being fetched, and that may be
		# the old one. So purge; look the object up for each scheme, which waits for any
		# such fetch; and purge again.
		if (req.restarts == 1 || req.restarts == 2) {
			if (req.restarts == 1) {
				set req.http.X-Forwarded-Proto = "http";
			} else {
				set req.http.X-Forwarded-Proto = "https";
			}
			set req.hash_always_miss = false; # the purge has set it
			set req.grace = 0s;
			return (hash);
		}
		return (purge);
	}
}

sub purge_tag {
	# No object has a tag with a space or a quote. Other symbols are escaped for the pattern.
	if (req.http.X-Purge-Tag ~ {"[\s"]"} ||
	    std.ban("obj.http.X-Tags ~ (^|\s)" + regsuball(req.http.X-Purge-Tag, "[^A-Za-z0-9]", "\\\0") + "($|\s)")) {
		return (synth(200));
	}
	return (synth(500, std.ban_error()));
}

sub vcl_purge {
	if (req.restarts == 0) {
		return (restart);
	}
}

sub purge_again {
	if (req.method == "PURGE") {
		return (restart);
	}
}

sub vcl_hit { call purge_again; }
sub vcl_miss { call purge_again; }
sub vcl_pass { call purge_again; }
