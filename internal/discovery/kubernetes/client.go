package kubernetes

import (
	"context"
	"errors"
	"fmt"

	discoveryv1 "k8s.io/api/discovery/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"ringkeeper/internal/renew"
)

// ErrNoCredentials means that xds is not in a pod with a service account's token, and has no kubeconfig.
var ErrNoCredentials = errors.New("xds has no credentials for Kubernetes; run it in a pod with a service account, or give --kubeconfig")

// Client reads EndpointSlices. It knows no other kind: client-go's typed clients would load every
// kind that there is, in every server, whether or not it uses Kubernetes.
type Client struct {
	// connect is called for each request. client-go shares connections among clients with the same certificates.
	connect func() (*rest.RESTClient, error)
}

// NewClient reads a kubeconfig file at once, and follows it as it is renewed. report is told if it
// turns bad, and the last good one then stays. With no path, the client uses the pod's own credentials.
func NewClient(kubeconfig string, report func(error)) (Client, error) {
	if kubeconfig == "" {
		return Client{inCluster}, nil
	}
	current, err := renew.Load(func() (*rest.RESTClient, error) { return fromKubeconfig(kubeconfig) }, report, kubeconfig)
	if err != nil {
		return Client{}, err
	}
	return Client{func() (*rest.RESTClient, error) { return current.Get(), nil }}, nil
}

// fromKubeconfig never falls back on the pod's credentials, as client-go's own loader does for an empty file.
func fromKubeconfig(path string) (*rest.RESTClient, error) {
	const fix = "give the path of a kubeconfig file with a current context"
	rules := &clientcmd.ClientConfigLoadingRules{ExplicitPath: path}
	file, err := rules.Load()
	if err != nil {
		return nil, fmt.Errorf("--kubeconfig: %w; %s", err, fix)
	}
	config, err := clientcmd.NewNonInteractiveClientConfig(*file, "", &clientcmd.ConfigOverrides{}, rules).ClientConfig()
	if err != nil {
		return nil, fmt.Errorf("--kubeconfig: %w; %s", err, fix)
	}
	client, err := restClient(config)
	if err != nil {
		return nil, fmt.Errorf("--kubeconfig: %w", err)
	}
	return client, nil
}

func inCluster() (*rest.RESTClient, error) {
	config, err := rest.InClusterConfig()
	if err != nil {
		return nil, ErrNoCredentials
	}
	return restClient(config)
}

func restClient(config *rest.Config) (*rest.RESTClient, error) {
	scheme := runtime.NewScheme()
	if err := discoveryv1.AddToScheme(scheme); err != nil {
		return nil, err
	}
	config.APIPath, config.GroupVersion = "/apis", &discoveryv1.SchemeGroupVersion
	config.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
	config.AcceptContentTypes = runtime.ContentTypeProtobuf + "," + runtime.ContentTypeJSON
	config.UserAgent = "ringkeeper"
	config.QPS = -1 // each watcher paces itself, and one Service's failures must not delay another's list
	return rest.RESTClientFor(config)
}

func (c Client) request(namespace string, options metav1.ListOptions) (*rest.Request, error) {
	client, err := c.connect()
	if err != nil {
		return nil, err
	}
	// The caller retries, and says why.
	return client.Get().Namespace(namespace).Resource("endpointslices").MaxRetries(0).
		SpecificallyVersionedParams(&options, metav1.ParameterCodec, metav1.SchemeGroupVersion), nil
}

// List implements Slices.
func (c Client) List(ctx context.Context, namespace string, options metav1.ListOptions) (*discoveryv1.EndpointSliceList, error) {
	request, err := c.request(namespace, options)
	if err != nil {
		return nil, err
	}
	list := &discoveryv1.EndpointSliceList{}
	return list, request.Do(ctx).Into(list)
}

// Watch implements Slices.
func (c Client) Watch(ctx context.Context, namespace string, options metav1.ListOptions) (watch.Interface, error) {
	options.Watch = true
	request, err := c.request(namespace, options)
	if err != nil {
		return nil, err
	}
	return request.Watch(ctx)
}
