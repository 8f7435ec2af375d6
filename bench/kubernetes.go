package main

import (
	"fmt"
	"net/netip"
	"time"

	"ringkeeper/test/lab"
	"ringkeeper/test/lab/kube"
)

// kubernetes measures members from EndpointSlices. It runs itself again in a namespace,
// where pods can have addresses that the API server accepts.
func kubernetes(e *env) {
	if !lab.InNamespace() {
		must(kube.Tool(e.ctx, "kube-apiserver"))
		fmt.Print(must(lab.Rerun(e.ctx, []string{"kubernetes"})))
		return
	}
	check(kube.IP(e.ctx, "route add local 10.244.0.0/16 dev lo"))
	api := must(kube.StartAPIServer(e.ctx, e.Lab, e.Addr()))
	e.isolated(func(e *env) { sliceToTraffic(e, api) })
	fmt.Println()
	heading("1,000 pods, ten changes a second", "Cores: `xds`", "Envoy", "`xds` resident after each minute")
	for i, balance := range []string{"balance: least_request", "points: 256"} {
		e.isolated(func(e *env) { podChurn(e, api, fmt.Sprint("many", i), balance) })
	}
}

func podIP(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 244, byte(i / 250), byte(1 + i%250)})
}

// servePods starts xds and an Envoy on a Service, and returns the listener's address.
func (e *env) servePods(api *kube.APIServer, service, settings string) (string, *lab.Server, *lab.Envoy) {
	const format = `version: 1
listeners: {edge: %s}
sites: {www: {hosts: %s, pool: main}}
pools: {main: {members: "kubernetes://%s.default:http", %s}}
`
	addr := e.Addr()
	server := must(e.NewServer(e.tools.XDS))
	server.Flags = []string{"--kubeconfig", api.Kubeconfig}
	check(server.Save(fmt.Sprintf(format, addr, host, service, settings)))
	check(server.Start(e.ctx))
	return addr, server, must(server.Envoy(e.ctx, e.tools.Envoy, "envoy", "default"))
}

// sliceToTraffic times a change of one pod's readiness until traffic follows it. The peer is an edit of the pool file.
func sliceToTraffic(e *env, api *kube.APIServer) {
	slice := kube.Slice{Name: "few-1", Service: "few", Ports: map[string]int32{"http": 8000}}
	var pods []*lab.Member
	for i := range 10 {
		pod := e.MemberAt(fmt.Sprint("few-", i), podIP(i).String()+":8000")
		check(pod.Revive())
		pods = append(pods, pod)
		slice.Endpoints = append(slice.Endpoints, kube.Endpoint{Name: pod.Name, IP: podIP(i), Ready: true})
	}
	check(api.Publish(e.ctx, slice))
	heading("From a change to traffic following it", "Median", "Slowest")
	addr, _, _ := e.servePods(api, "few", "checks: "+lab.HealthPath)
	e.timeChanges("An EndpointSlice, from the call to the API server", addr, pods[0], func(serves bool) {
		slice.Endpoints[0].Ready = serves
		check(api.Publish(e.ctx, slice))
	})

	addr = e.Addr()
	file := func(members []*lab.Member) string { return poolFile(addr, members, "checks: "+lab.HealthPath) }
	server := must(e.Serve(e.ctx, e.tools.XDS, file(pods)))
	must(server.Envoy(e.ctx, e.tools.Envoy, "peer", "default"))
	e.timeEdits("The same members in the pool file", addr, server.File, pods, file)
}

// podChurn replaces one of 1,000 pods ten times a second. Each new pod has a new name and address.
func podChurn(e *env, api *kube.APIServer, service, balance string) {
	const pods, perSlice, minutes, changesPerMinute = 1000, 100, 4, 600
	check(e.MemberAt("every pod", "0.0.0.0:8000").Revive())
	endpoint := func(i int) kube.Endpoint {
		return kube.Endpoint{Name: fmt.Sprintf("web-x%d", i), IP: podIP(i), Ready: true}
	}
	var slices []kube.Slice
	for first := 0; first < pods; first += perSlice {
		slice := kube.Slice{Name: fmt.Sprint(service, "-", first), Service: service, Ports: map[string]int32{"http": 8000}}
		for i := range perSlice {
			slice.Endpoints = append(slice.Endpoints, endpoint(first+i))
		}
		check(api.Publish(e.ctx, slice))
		slices = append(slices, slice)
	}
	_, server, envoy := e.servePods(api, service, balance+", checks: {path: "+lab.HealthPath+", interval: 10s}")

	began, serverBefore, envoyBefore := time.Now(), cpu(server.PID()), cpu(envoy.PID())
	pace := time.NewTicker(time.Minute / changesPerMinute)
	defer pace.Stop()
	resident := ""
	for i := range minutes * changesPerMinute {
		<-pace.C
		slice := slices[i%len(slices)]
		slice.Endpoints[i/len(slices)%perSlice] = endpoint(pods + i)
		check(api.Publish(e.ctx, slice))
		if (i+1)%changesPerMinute == 0 {
			resident += fmt.Sprintf("%.0f ", memory(server.PID(), "VmRSS"))
		}
	}
	took := time.Since(began)
	if took > (minutes*time.Minute)*21/20 {
		check(fmt.Errorf("the changes took %s, not %d minutes", took, minutes))
	}
	cores := func(used time.Duration) string { return fmt.Sprintf("%.2f", used.Seconds()/took.Seconds()) }
	row("`"+balance+"`", cores(cpu(server.PID())-serverBefore), cores(cpu(envoy.PID())-envoyBefore), resident+"MiB")
}
