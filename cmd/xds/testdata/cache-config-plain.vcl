# The cache's side of pool caches. Printed by `xds cache-config varnish`; print it again rather than edit it.
# Include it after your backends and before your subroutines, in the top file and in each label.
# It needs Varnish 7.1 or later, with `vcl 4.0;` or `vcl 4.1;`. It does not compile on 6.0 LTS.

import std;
import purge as ringkeeper_purge; # many sites have an acl named purge

acl ringkeeper_purgers {
	"127.0.0.0"/8;
	"::1"/128;
}

# An invalidation keeps its progress in X-Ringkeeper-Step, and is never sent to a backend.
sub vcl_recv {
	if (req.http.X-Ringkeeper-Probe) {
		set req.http.X-Ringkeeper-Step = "answer";
		return (synth(200, "Ringkeeper purges"));
	}
	if (req.restarts == 0) {
		unset req.http.X-Ringkeeper-Step;
		if (req.method ~ "^(PURGE|PURGEALL|PURGEKEYS|PURGETAGS|SOFTPURGE|BAN|FULLBAN|URIBAN|XCGFULLBAN)$") {
			call ringkeeper_authorize;
		}
	} else if (req.http.X-Ringkeeper-Step) {
		call ringkeeper_resume;
	}
}

sub ringkeeper_authorize {
	# A proxy may share a purger's address. Varnish has appended its own caller to X-Forwarded-For.
	if (req.http.X-Forwarded-For ~ "," || req.http.Forwarded || req.http.X-Real-IP || req.http.X-Forwarded-Proto) {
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
		if (req.http.X-Ringkeeper-Prefix) {
			set req.url = req.http.X-Ringkeeper-Prefix;
		}
		set req.http.X-Forwarded-Proto = "https";
		set req.http.X-Ringkeeper-Step = "ban";
		set req.method = "GET";
		set req.hash_ignore_busy = true;
	} else if (req.http.X-Purge-Method && req.http.X-Purge-Method !~ "(?i)^(default|exact)$") {
		return (synth(400, "X-Purge-Method must be default, exact or regex, or come with a header of tags"));
	} else if (req.method ~ "^(PURGE|SOFTPURGE|URIBAN)$") {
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
	    req.method !~ "^(PURGE|PURGEALL|PURGEKEYS|PURGETAGS|SOFTPURGE|BAN|FULLBAN|URIBAN|XCGFULLBAN)$") {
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
			set resp.http.X-Ringkeeper-Own-Refusal = "" + resp.status + " " + resp.reason;
		}
		set resp.status = std.integer(regsub(req.http.X-Ringkeeper-Answer, " .*", ""), 500);
		set resp.reason = regsub(req.http.X-Ringkeeper-Answer, "^\d+ ", "");
		set req.http.X-Ringkeeper-Step = "answer";
	}
}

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

sub ringkeeper_ban_rewritten_prefix {
	if (resp.status == 200 && req.http.X-Ringkeeper-Prefix && req.http.X-Ringkeeper-Prefix != req.url) {
		set req.http.X-Ringkeeper-Url = "^" + regsuball(req.url, "[][\\^$.|?*+(){}]", "\\\0");
		call ringkeeper_ban_url;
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
	set req.http.X-Ringkeeper-Match = req.http.X-Ringkeeper-Ban;
}

# Bans by tag. These set X-Ringkeeper-Match if they have added one.

sub ringkeeper_ban_tags {
	if (req.http.X-Purge-Tag) { # Ringkeeper
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.X-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.Surrogate-Key ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.X-Magento-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_0;
		if (!std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.X-Magento-Tags-Pattern) { # Magento
		call ringkeeper_read_tags_1;
		if (!std.ban("obj.http.X-Magento-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.X-Pool) { # Magento
		call ringkeeper_read_tags_2;
		if (!std.ban("obj.http.X-Pool ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.X-Cache-Tags-Pattern) { # WordPress's Proxy Cache Purge
		call ringkeeper_read_tags_3;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.X-Cache-Tags) { # FOSHttpCache and Drupal
		call ringkeeper_read_tags_4;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_4;
		if (!std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_4;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_4;
		if (!std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.Cache-Tags) { # Drupal
		call ringkeeper_read_tags_5;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_5;
		if (!std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_5;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_5;
		if (!std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.Purge-Cache-Tags) { # Drupal
		call ringkeeper_read_tags_6;
		if (!std.ban("obj.http.Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_6;
		if (!std.ban("obj.http.Purge-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_6;
		if (!std.ban("obj.http.X-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
		call ringkeeper_read_tags_6;
		if (!std.ban("obj.http.X-Drupal-Cache-Tags ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.xkey-purge) { # FOSHttpCache
		call ringkeeper_read_tags_7;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.xkey-softpurge) { # FOSHttpCache
		call ringkeeper_read_tags_8;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.xkey) { # Clients of the xkey module
		call ringkeeper_read_tags_9;
		if (!std.ban("obj.http.xkey ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
	if (req.http.Surrogate-Key) { # Clients of CDNs
		call ringkeeper_read_tags_10;
		if (!std.ban("obj.http.Surrogate-Key ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
	}
}

# Each ban begins by freeing the workspace that the last one took.
sub ringkeeper_read_tags_0 {
	std.rollback(req);
	std.collect(req.http.X-Purge-Tag, ",");
	set req.http.X-Ringkeeper-Match = req.http.X-Purge-Tag;
	call ringkeeper_check_size;
	call ringkeeper_read_list;
}
sub ringkeeper_read_tags_1 {
	std.rollback(req);
	std.collect(req.http.X-Magento-Tags-Pattern, "|");
	set req.http.X-Ringkeeper-Match = req.http.X-Magento-Tags-Pattern;
	call ringkeeper_check_size;
	call ringkeeper_read_pattern;
}
sub ringkeeper_read_tags_2 {
	std.rollback(req);
	std.collect(req.http.X-Pool, "|");
	set req.http.X-Ringkeeper-Match = req.http.X-Pool;
	call ringkeeper_check_size;
	call ringkeeper_read_pattern;
}
sub ringkeeper_read_tags_3 {
	std.rollback(req);
	std.collect(req.http.X-Cache-Tags-Pattern, "|");
	set req.http.X-Ringkeeper-Match = req.http.X-Cache-Tags-Pattern;
	call ringkeeper_check_size;
	call ringkeeper_read_list_or_pattern;
}
sub ringkeeper_read_tags_4 {
	std.rollback(req);
	std.collect(req.http.X-Cache-Tags, "|");
	set req.http.X-Ringkeeper-Match = req.http.X-Cache-Tags;
	call ringkeeper_check_size;
	call ringkeeper_read_list_or_pattern;
}
sub ringkeeper_read_tags_5 {
	std.rollback(req);
	std.collect(req.http.Cache-Tags, "|");
	set req.http.X-Ringkeeper-Match = req.http.Cache-Tags;
	call ringkeeper_check_size;
	call ringkeeper_read_list_or_pattern;
}
sub ringkeeper_read_tags_6 {
	std.rollback(req);
	std.collect(req.http.Purge-Cache-Tags, "|");
	set req.http.X-Ringkeeper-Match = req.http.Purge-Cache-Tags;
	call ringkeeper_check_size;
	call ringkeeper_read_list_or_pattern;
}
sub ringkeeper_read_tags_7 {
	std.rollback(req);
	std.collect(req.http.xkey-purge, ",");
	set req.http.X-Ringkeeper-Match = req.http.xkey-purge;
	call ringkeeper_check_size;
	call ringkeeper_read_list;
}
sub ringkeeper_read_tags_8 {
	std.rollback(req);
	std.collect(req.http.xkey-softpurge, ",");
	set req.http.X-Ringkeeper-Match = req.http.xkey-softpurge;
	call ringkeeper_check_size;
	call ringkeeper_read_list;
}
sub ringkeeper_read_tags_9 {
	std.rollback(req);
	std.collect(req.http.xkey, ",");
	set req.http.X-Ringkeeper-Match = req.http.xkey;
	call ringkeeper_check_size;
	call ringkeeper_read_list;
}
sub ringkeeper_read_tags_10 {
	std.rollback(req);
	std.collect(req.http.Surrogate-Key, ",");
	set req.http.X-Ringkeeper-Match = req.http.Surrogate-Key;
	call ringkeeper_check_size;
	call ringkeeper_read_list;
}

sub ringkeeper_check_size {
	set req.http.X-Ringkeeper-Step = "answer";
	if (req.http.X-Ringkeeper-Match ~ "^.{8193}") {
		return (synth(400, "The tags are over 8 KiB; send fewer at a time"));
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
