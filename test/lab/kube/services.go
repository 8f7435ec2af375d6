package kube

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
)

// ServiceAddr returns the address of a Service's first port.
func (c *Cluster) ServiceAddr(ctx context.Context, name string) (string, error) {
	var service corev1.Service
	if err := c.Call(ctx, http.MethodGet, Path("v1", "services/"+name), nil, &service); err != nil {
		return "", err
	}
	return fmt.Sprintf("%s:%d", service.Spec.ClusterIP, service.Spec.Ports[0].Port), nil
}

// services lists those that have a selector.
func (c *Cluster) services(ctx context.Context) (services []corev1.Service, err error) {
	var list corev1.ServiceList
	err = c.Call(ctx, http.MethodGet, Path("v1", "services"), nil, &list)
	for _, service := range list.Items {
		if len(service.Spec.Selector) > 0 {
			services = append(services, service)
		}
	}
	return services, err
}

func selects(service corev1.Service, p *Pod) bool {
	return labels.SelectorFromSet(service.Spec.Selector).Matches(labels.Set(p.template.Labels))
}

// port returns the number of a port that is given by name or by number.
func (p *Pod) port(port intstr.IntOrString) int32 {
	for _, named := range p.container().Ports {
		if port.Type == intstr.String && named.Name == port.StrVal {
			return named.ContainerPort
		}
	}
	return port.IntVal
}

func (p *Pod) addr(port intstr.IntOrString) string {
	return netip.AddrPortFrom(p.IP, uint16(p.port(port))).String()
}

// change changes a pod, and then does the EndpointSlice controller's work.
func (c *Cluster) change(ctx context.Context, p *Pod, change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	for _, service := range p.services {
		slice := Slice{Name: service.Name + "-1", Service: service.Name, Ports: map[string]int32{}}
		for _, port := range service.Spec.Ports {
			slice.Ports[port.Name] = p.port(port.TargetPort)
		}
		for _, other := range c.pods {
			if selects(service, other) {
				slice.Endpoints = append(slice.Endpoints, other.endpoint)
			}
		}
		if err := c.Publish(ctx, slice); err != nil {
			return err
		}
	}
	return nil
}

// proxyServices gives each Service that has an address a DNS name, and listens there as kube-proxy would.
func (c *Cluster) proxyServices(ctx context.Context) error {
	services, err := c.services(ctx)
	if err != nil {
		return err
	}
	var records []string
	for _, service := range services {
		if service.Spec.ClusterIP == corev1.ClusterIPNone {
			continue
		}
		records = append(records, fmt.Sprintf("%s.%s.svc.cluster.local. 30 A %s", service.Name, Namespace, service.Spec.ClusterIP))
		if c.proxied[service.Name] {
			continue
		}
		c.proxied[service.Name] = true
		for _, port := range service.Spec.Ports {
			listener, err := net.Listen("tcp", fmt.Sprintf("%s:%d", service.Spec.ClusterIP, port.Port))
			if err != nil {
				return err
			}
			c.closers = append(c.closers, func() { listener.Close() })
			go c.proxy(listener, service, port)
		}
	}
	return c.dns.Set(records...)
}

// proxy passes each connection to the next pod that is ready.
func (c *Cluster) proxy(listener net.Listener, service corev1.Service, port corev1.ServicePort) {
	for turn := 0; ; turn++ {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		var ready []string
		c.mu.Lock()
		for _, p := range c.pods {
			if selects(service, p) && p.endpoint.Ready && !p.endpoint.Terminating {
				ready = append(ready, p.addr(port.TargetPort))
			}
		}
		c.mu.Unlock()
		if len(ready) == 0 {
			client.Close()
			continue
		}
		go pipe(client, ready[turn%len(ready)])
	}
}

func pipe(client net.Conn, to string) {
	defer client.Close()
	server, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client) // each side sees any failure as a close
		server.Close()
	}()
	_, _ = io.Copy(client, server)
}
