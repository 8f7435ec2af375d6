# The cache's side of pool caches. Printed by `xds cache-config varnish`; print it again rather than edit it.
# Include it after your backends and before your subroutines.

import std;
import purge as ringkeeper_purge; # many sites have an acl named purge

acl ringkeeper_purgers {
	"127.0.0.0"/8;
	"::1"/128;
}

# An invalidation keeps its progress in X-Ringkeeper-Step, and is never sent to a backend.
sub vcl_recv {
	if (req.restarts == 0) {
		unset req.http.X-Ringkeeper-Step;
		if (req.method ~ "^(PURGE|PURGEALL|PURGEKEYS|PURGETAGS|SOFTPURGE|BAN|FULLBAN|URIBAN|XCGFULLBAN)$") {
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
	if (req.http.X-Forwarded-For ~ "," || req.http.Forwarded || req.http.X-Real-IP || req.http.X-Forwarded-Proto) {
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
	} else if (req.method ~ "^(PURGE|SOFTPURGE|URIBAN)$") {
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

# Bans by pattern.

# The target is a regular expression for the URLs of one host, or of all if Host is an address.
sub ringkeeper_ban_url {
	set req.http.X-Ringkeeper-Ban = "req.url ~ " + regsuball(req.http.X-Ringkeeper-Url, "\x22", "\\x22");
	if (req.http.Host ~ "." && req.http.Host !~ "^([0-9.]+|\[.*\])(:[0-9]+)?$") {
		set req.http.X-Ringkeeper-Ban += " && req.http.Host ~ (?i)^" +
		    regsuball(regsub(req.http.Host, ":[0-9]+$", ""), "[^A-Za-z0-9-]", ".") + "(:[0-9]+)?$";
	}
	if (std.ban(req.http.X-Ringkeeper-Ban)) {
		set resp.status = 200;
		set resp.reason = "Banned";
	} else {
		set resp.status = 400;
		set resp.reason = "The target is not a regular expression: " + std.ban_error();
	}
}

# FOSHttpCache sends three regular expressions, with .* for those that do not matter.
sub ringkeeper_ban_matching {
	set req.http.X-Ringkeeper-Ban = "obj.status != 0";
	if (req.http.X-Url && req.http.X-Url != ".*") {
		set req.http.X-Ringkeeper-Match = req.http.X-Url;
		call ringkeeper_read_pattern;
		set req.http.X-Ringkeeper-Ban += " && req.url ~ " + req.http.X-Ringkeeper-Match;
	}
	if (req.http.X-Host && req.http.X-Host != ".*") {
		set req.http.X-Ringkeeper-Match = req.http.X-Host;
		call ringkeeper_read_pattern;
		set req.http.X-Ringkeeper-Ban += " && req.http.Host ~ (?i)" + req.http.X-Ringkeeper-Match;
	}
	if (req.http.X-Content-Type && req.http.X-Content-Type != ".*") {
		set req.http.X-Ringkeeper-Match = req.http.X-Content-Type;
		call ringkeeper_read_pattern;
		set req.http.X-Ringkeeper-Ban += " && obj.http.Content-Type ~ " + req.http.X-Ringkeeper-Match;
	}
	if (!std.ban(req.http.X-Ringkeeper-Ban)) {
		call ringkeeper_refuse_ban;
	}
	return (synth(200, "Banned"));
}

# Bans by tag.

sub ringkeeper_ban_tags {
	unset req.http.X-Ringkeeper-Match;
	if (req.http.X-Purge-Tag) { # Ringkeeper
		std.collect(req.http.X-Purge-Tag, ",");
		set req.http.X-Ringkeeper-Match = req.http.X-Purge-Tag;
		call ringkeeper_read_list;
		if (!std.ban("obj.http.X-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Surrogate-Key ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Magento-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.X-Magento-Tags-Pattern) { # Magento
		std.collect(req.http.X-Magento-Tags-Pattern, "|");
		set req.http.X-Ringkeeper-Match = req.http.X-Magento-Tags-Pattern;
		call ringkeeper_read_pattern;
		if (!std.ban("obj.http.X-Magento-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.X-Pool) { # Magento
		std.collect(req.http.X-Pool, "|");
		set req.http.X-Ringkeeper-Match = req.http.X-Pool;
		call ringkeeper_read_pattern;
		if (!std.ban("obj.http.X-Pool ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.X-Cache-Tags-Pattern) { # WordPress's Proxy Cache Purge
		std.collect(req.http.X-Cache-Tags-Pattern, "|");
		set req.http.X-Ringkeeper-Match = req.http.X-Cache-Tags-Pattern;
		call ringkeeper_read_list_or_pattern;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.X-Cache-Tags) { # FOSHttpCache and Drupal
		std.collect(req.http.X-Cache-Tags, "|");
		set req.http.X-Ringkeeper-Match = req.http.X-Cache-Tags;
		call ringkeeper_read_list_or_pattern;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.Cache-Tags) { # Drupal
		std.collect(req.http.Cache-Tags, "|");
		set req.http.X-Ringkeeper-Match = req.http.Cache-Tags;
		call ringkeeper_read_list_or_pattern;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.Purge-Cache-Tags) { # Drupal
		std.collect(req.http.Purge-Cache-Tags, "|");
		set req.http.X-Ringkeeper-Match = req.http.Purge-Cache-Tags;
		call ringkeeper_read_list_or_pattern;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match) ||
		    !std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.xkey-purge) { # FOSHttpCache
		std.collect(req.http.xkey-purge, ",");
		set req.http.X-Ringkeeper-Match = req.http.xkey-purge;
		call ringkeeper_read_list;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.xkey-softpurge) { # FOSHttpCache
		std.collect(req.http.xkey-softpurge, ",");
		set req.http.X-Ringkeeper-Match = req.http.xkey-softpurge;
		call ringkeeper_read_list;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.xkey) { # Clients of the xkey module
		std.collect(req.http.xkey, ",");
		set req.http.X-Ringkeeper-Match = req.http.xkey;
		call ringkeeper_read_list;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.Surrogate-Key) { # Clients of CDNs
		std.collect(req.http.Surrogate-Key, ",");
		set req.http.X-Ringkeeper-Match = req.http.Surrogate-Key;
		call ringkeeper_read_list;
		if (!std.ban("obj.http.Surrogate-Key ~ " + req.http.X-Ringkeeper-Match)) {
			call ringkeeper_refuse_ban;
		}
	}
	if (req.http.X-Ringkeeper-Match) {
		return (synth(200, "Banned"));
	}
}

# A ban sees only a header's first line.
sub vcl_backend_response {
	std.collect(beresp.http.X-Tags, ",");
	std.collect(beresp.http.Surrogate-Key, ",");
	std.collect(beresp.http.xkey, ",");
	std.collect(beresp.http.X-Magento-Tags, ",");
	std.collect(beresp.http.Cache-Tags, ",");
	std.collect(beresp.http.Purge-Cache-Tags, ",");
	std.collect(beresp.http.X-Cache-Tags, ",");
	std.collect(beresp.http.X-Drupal-Cache-Tags, ",");
}

# These three turn X-Ringkeeper-Match into a regular expression that is one word of a ban.

sub ringkeeper_read_list {
	if (req.http.X-Ringkeeper-Match !~ "[^\s,]") {
		return (synth(400, "The list of tags is empty"));
	}
	set req.http.X-Ringkeeper-Match = "(?:^|[\s,])(?:" + regsuball(regsuball(regsuball(regsuball(
	    req.http.X-Ringkeeper-Match,
	    "^[\s,]+|[\s,]+$", ""),
	    "[][\\^$.|?*+(){}]", "\\\0"),
	    "\x22", "\\x22"),
	    "[\s,]+", "|") + ")(?:$|[\s,])";
}

sub ringkeeper_read_pattern {
	if (req.http.X-Ringkeeper-Match !~ "." || req.http.X-Ringkeeper-Match ~ "\x22|\\\s") {
		return (synth(400, "A pattern must not be empty, or have a quote or an escaped space"));
	}
	if (req.http.X-Ringkeeper-Match ~ "\s") {
		set req.http.X-Ringkeeper-Match = regsuball(req.http.X-Ringkeeper-Match, "\s", "\\s");
	}
}

sub ringkeeper_read_list_or_pattern {
	if (req.http.X-Ringkeeper-Match ~ "[\\^$*+(]") {
		call ringkeeper_read_pattern;
	} else {
		if (req.http.X-Ringkeeper-Match ~ "\|") {
			set req.http.X-Ringkeeper-Match = regsuball(req.http.X-Ringkeeper-Match, "\|", ",");
		}
		call ringkeeper_read_list;
	}
}

sub ringkeeper_refuse_ban {
	return (synth(400, "Varnish refused the ban: " + std.ban_error()));
}
