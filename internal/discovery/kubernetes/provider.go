// Package kubernetes is the discovery provider for the pods of a Service. It lists and
// watches EndpointSlices, and needs no other permission.
package kubernetes

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	discoveryv1 "k8s.io/api/discovery/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"

	"ringkeeper/internal/discovery"
)

const (
	// watchFor is the life of one watch. Only a new one shows that the permission is gone.
	watchFor = 15 * time.Second
	// answerWithin is how long the API server has for a list, or to end a watch that has had its time.
	answerWithin = 10 * time.Second
	// The bounds on the pause after a failure.
	minPause = 250 * time.Millisecond
	maxPause = 4 * time.Second
)

// Slices lists and watches the EndpointSlices of a namespace. Client does, outside tests.
type Slices interface {
	List(ctx context.Context, namespace string, options metav1.ListOptions) (*discoveryv1.EndpointSliceList, error)
	Watch(ctx context.Context, namespace string, options metav1.ListOptions) (watch.Interface, error)
}

// Provider follows each Service's EndpointSlices. It has a loop of its own in place of client-go's
// Reflector, which hides a lost API server while it retries: an operator must be told.
type Provider struct{ Slices Slices }

// Watch implements discovery.Provider.
func (p Provider) Watch(ctx context.Context, q discovery.Query, updates chan<- discovery.Update) {
	name, port, _ := strings.Cut(q.Name, ":")
	service, namespace, _ := strings.Cut(name, ".")
	w := &watcher{api: p.Slices, query: q, service: service, namespace: namespace, port: port, updates: updates}
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		began := time.Now()
		err := w.follow(ctx)
		if !needsOnlyAList(err) && ctx.Err() == nil {
			w.send(ctx, discovery.Update{Failure: w.explain(err)})
		}
		if time.Since(began) > maxPause {
			pause = minPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// errCutShort is how a watch ends that was closed before its time. client-go gives no cause for a
// connection that is reset, as by a load balancer with no API server behind it. A list does.
var errCutShort = errors.New("the watch was cut short")

// needsOnlyAList also holds once the API server has forgotten the version that we watch from.
func needsOnlyAList(err error) bool {
	return errors.Is(err, errCutShort) || apierrors.IsResourceExpired(err) || apierrors.IsGone(err)
}

// watcher follows one query. It belongs to one goroutine.
type watcher struct {
	api                      Slices
	query                    discovery.Query
	service, namespace, port string
	updates                  chan<- discovery.Update

	// slices is by name, and as of version.
	slices  map[string]*discoveryv1.EndpointSlice
	version string
}

func (w *watcher) options() metav1.ListOptions {
	return metav1.ListOptions{LabelSelector: discoveryv1.LabelServiceName + "=" + w.service}
}

// follow lists the slices, and then watches them until something fails.
func (w *watcher) follow(ctx context.Context) error {
	listing, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	list, err := w.api.List(listing, w.namespace, w.options())
	if err != nil {
		return err
	}
	w.slices, w.version = map[string]*discoveryv1.EndpointSlice{}, list.ResourceVersion
	for i := range list.Items {
		w.slices[list.Items[i].Name] = &list.Items[i]
	}
	for ctx.Err() == nil {
		if err := w.watchOnce(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// watchOnce reports the slices once a watch is open, so that a list without a watch never seems to be a recovery.
func (w *watcher) watchOnce(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, watchFor+answerWithin)
	defer cancel()
	options := w.options()
	options.ResourceVersion, options.AllowWatchBookmarks = w.version, true
	options.TimeoutSeconds = new(int64(watchFor / time.Second))
	began := time.Now()
	events, err := w.api.Watch(ctx, w.namespace, options)
	if err != nil {
		return err
	}
	defer events.Stop()
	w.report(ctx)
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case event, open := <-events.ResultChan():
			if !open && time.Since(began) < watchFor-time.Second {
				return errCutShort
			}
			if !open {
				return ctx.Err()
			}
			if err := w.apply(ctx, event); err != nil {
				return err
			}
		}
	}
}

func (w *watcher) apply(ctx context.Context, event watch.Event) error {
	slice, isSlice := event.Object.(*discoveryv1.EndpointSlice)
	if !isSlice {
		return apierrors.FromObject(event.Object)
	}
	w.version = slice.ResourceVersion
	switch event.Type {
	case watch.Bookmark:
		return nil
	case watch.Deleted:
		delete(w.slices, slice.Name)
	default:
		w.slices[slice.Name] = slice
	}
	w.report(ctx)
	return nil
}

func (w *watcher) report(ctx context.Context) { w.send(ctx, podsOf(w.slices, w.port)) }

func (w *watcher) send(ctx context.Context, update discovery.Update) {
	update.Query, update.At = w.query, time.Now()
	select {
	case w.updates <- update:
	case <-ctx.Done():
	}
}

// explain gives the same text for the same fault.
func (w *watcher) explain(err error) string {
	switch {
	case errors.Is(err, ErrNoCredentials):
		return err.Error()
	case apierrors.IsForbidden(err):
		return fmt.Sprintf("the API server forbids it; give xds a Role in namespace %s with the rule "+
			"{apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}", w.namespace)
	case apierrors.IsUnauthorized(err):
		return "the API server does not accept our credentials; renew the token or the kubeconfig"
	case errors.Is(err, context.DeadlineExceeded):
		return "the API server does not answer"
	case errors.As(err, new(apierrors.APIStatus)):
		return fmt.Sprintf("the API server answers: %v", err)
	}
	return "the API server cannot be reached: " + innermost(err).Error()
}

// innermost leaves out the URL and the local port, which differ from try to try.
func innermost(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
