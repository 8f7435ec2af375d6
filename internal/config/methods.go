package config

import "slices"

// CommonMethods lists the methods of HTTP, WebDAV and their usual extensions. A proxy
// passes on any other only by a route that names it, since a cache may take such a
// method, as it does BAN, for a command from a trusted address.
var CommonMethods = []string{
	"ACL", "BIND", "CHECKOUT", "CONNECT", "COPY", "DELETE", "GET", "HEAD", "LINK", "LOCK", "M-SEARCH", "MERGE",
	"MKACTIVITY", "MKCALENDAR", "MKCOL", "MOVE", "NOTIFY", "OPTIONS", "PATCH", "POST", "PROPFIND", "PROPPATCH",
	"PURGE", "PUT", "QUERY", "REBIND", "REPORT", "SEARCH", "SOURCE", "SUBSCRIBE", "TRACE", "UNBIND", "UNLINK",
	"UNLOCK", "UNSUBSCRIBE",
}

// IsCommonMethod reports whether a method is one of CommonMethods.
func IsCommonMethod(method string) bool { return slices.Contains(CommonMethods, method) }
