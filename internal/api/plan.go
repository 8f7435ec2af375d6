package api

import (
	"net/http"

	"ringkeeper/internal/config"
	"ringkeeper/internal/plan"
	"ringkeeper/internal/topology"
)

// Replay asks what an edit would do to some requests.
type Replay struct {
	File []byte `json:"file"`
	// URLs gives the number of requests for each.
	URLs map[string]int `json:"urls"`
	// Listener is the one that gets them, or empty for each that serves their host.
	Listener string `json:"listener,omitempty"`
}

// beforeAndAfter returns the topologies of the file being served and of a proposed file. The
// proposed file's certificates are not read, so that a caller cannot make the server open files.
func (a *API) beforeAndAfter(r *http.Request, file []byte) (before, after *topology.Topology, err error) {
	next, _, err := config.Parse("the new file", file)
	if err != nil {
		return nil, nil, fail(http.StatusUnprocessableEntity, "%v", err)
	}
	served, facts, err := a.Control.SteadyState(r.Context())
	if err != nil {
		return nil, nil, err
	}
	return facts.Of(served), facts.Of(next), nil
}

func (a *API) plan(r *http.Request) (any, error) {
	file, err := readBody(r)
	if err != nil {
		return nil, err
	}
	before, after, err := a.beforeAndAfter(r, file)
	if err != nil {
		return nil, err
	}
	return plan.Compare(before, after, &a.shares), nil
}

func (a *API) replay(r *http.Request) (any, error) {
	var q Replay
	if err := readJSON(r, &q, `{"file": "BASE64", "urls": {"www.example.com/": 1}}`); err != nil {
		return nil, err
	}
	before, after, err := a.beforeAndAfter(r, q.File)
	if err != nil {
		return nil, err
	}
	replay, err := plan.Replayer(before, after, q.Listener)
	if err != nil {
		return nil, fail(http.StatusBadRequest, "%v", err)
	}
	return replay(q.URLs), nil
}

// planDrain returns what would move if a member were drained, or undrained if it is drained already.
func (a *API) planDrain(r *http.Request) (any, error) {
	served, facts, err := a.Control.SteadyState(r.Context())
	if err != nil {
		return nil, err
	}
	before := facts.Of(served)
	found, err := before.Find(r.PathValue("pool"), r.PathValue("member"))
	if err != nil {
		return nil, err
	}
	for _, f := range found {
		if _, drained := facts.Drains[f.Ref]; drained {
			delete(facts.Drains, f.Ref)
		} else {
			facts.Drains[f.Ref] = topology.Drain{}
		}
	}
	return plan.Compare(before, facts.Of(served), &a.shares), nil
}
