package api

import (
	"cmp"
	"embed"
	"net/http"
)

//go:embed dashboard
var dashboardFiles embed.FS

const contentSecurityPolicy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// dashboard serves the page and its assets. They hold no data: the page asks the API.
func dashboard(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
	http.ServeFileFS(w, r, dashboardFiles, "dashboard/"+cmp.Or(r.PathValue("file"), "page.html"))
}
