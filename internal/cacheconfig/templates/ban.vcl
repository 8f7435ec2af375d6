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
	if (resp.status == 200 && req.http.{{.PrefixHeader}} && req.http.{{.PrefixHeader}} != req.url) {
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
{{- range $i, $tags := .Tags}}
	if (req.http.{{.Name}}) { # {{.Sender}}
{{- range .Stored}}
		call ringkeeper_read_tags_{{$i}};
		if (!std.ban("obj.http.{{.}} ~ " + req.http.X-Ringkeeper-Match)) { call ringkeeper_refuse_ban; }
{{- end}}
	}
{{- end}}
}

# Each ban begins by freeing the workspace that the last one took.
{{- range $i, $tags := .Tags}}
sub ringkeeper_read_tags_{{$i}} {
	std.rollback(req);
	std.collect(req.http.{{.Name}}, "{{if eq .Syntax "list"}},{{else}}|{{end}}");
	set req.http.X-Ringkeeper-Match = req.http.{{.Name}};
	call ringkeeper_check_size;
	call ringkeeper_read_{{.Syntax}};
}
{{- end}}

sub ringkeeper_check_size {
	set req.http.X-Ringkeeper-Step = "answer";
	if (req.http.X-Ringkeeper-Match ~ "^.{8193}") {
		return (synth(400, "The tags are over 8 KiB; send fewer at a time"));
	}
}

# A ban sees only a header's first line.
sub vcl_backend_response {
{{- range .StoredTags}}
	std.collect(beresp.http.{{.}}, ",");
{{- end}}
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
