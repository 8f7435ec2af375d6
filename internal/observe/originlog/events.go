package originlog

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/traffic/reports"
)

// line is one line of the log. Each kind of event sets only the fields that apply to it.
type line struct {
	Time      time.Time      `json:"time"`
	Event     string         `json:"event"`
	Pools     []string       `json:"pools,omitempty"`
	Address   netip.AddrPort `json:"address,omitzero"`
	Proxy     string         `json:"proxy,omitempty"`
	Name      string         `json:"name,omitempty"`
	Addresses []string       `json:"addresses,omitempty"`
	Method    string         `json:"method,omitempty"`
	Host      string         `json:"host,omitempty"`
	Path      string         `json:"path,omitempty"`
	Status    int            `json:"status,omitempty"`
	Millis    float64        `json:"ms,omitempty"`
	OK        bool           `json:"ok"`
	Error     string         `json:"error,omitempty"`
	Detail    string         `json:"detail,omitempty"`
	Lines     int64          `json:"lines,omitempty"`
}

// Probed logs a check or a recovery attempt, unless its settings say not to.
func (l *Log) Probed(t health.Target, r health.Result, pools []string) {
	if l == nil || !t.Check.Log {
		return
	}
	event := "probe"
	if t.Passive() {
		event = "recovery"
	}
	l.enqueue(line{
		Time:    r.At,
		Event:   event,
		Pools:   pools,
		Address: t.ID.Address,
		Method:  t.Check.Method,
		Path:    t.Check.Path,
		Status:  r.Status,
		Millis:  float64(r.Took.Microseconds()) / 1000,
		OK:      r.Failure == "",
		Error:   r.Failure,
	})
}

// Failed logs a failed try that a proxy reported.
func (l *Log) Failed(t reports.FailedTry) {
	if l == nil {
		return
	}
	l.enqueue(line{
		Time:    t.At,
		Event:   "failed_try",
		Pools:   []string{t.Pool},
		Address: t.Address,
		Proxy:   t.Proxy,
		Host:    t.Host,
		Path:    t.Path,
		Error:   t.Failure,
		Detail:  t.Detail,
	})
}

// Resolved logs a DNS answer.
func (l *Log) Resolved(a discovery.Update) {
	if l == nil {
		return
	}
	var addresses []string
	for record := range a.TTLs {
		if record.Port == 0 {
			addresses = append(addresses, record.IP.String())
		} else {
			addresses = append(addresses, netip.AddrPortFrom(record.IP, record.Port).String())
		}
	}
	slices.Sort(addresses)
	l.enqueue(line{
		Time:      a.At,
		Event:     cmp.Or(string(a.Query.Provider), "dns"),
		Name:      a.Query.Name,
		Addresses: addresses,
		OK:        a.Failure == "",
		Error:     a.Failure,
	})
}
