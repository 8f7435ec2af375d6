package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"ringkeeper/test/lab"
)

const downloadSize = 64 << 20

func serveDownload(w http.ResponseWriter, _ *http.Request) {
	chunk := make([]byte, 256<<10)
	w.Header().Set("Content-Length", fmt.Sprint(downloadSize))
	for range downloadSize / len(chunk) {
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
}

// downloads measures what small buffers save and what they cost, beside stock
// Envoy with 1 MiB for each buffer and stream window.
func downloads(e *env) {
	const stockHTTP2 = `typed_extension_protocol_options: {
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions: {
      "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions,
      explicit_http_config: {http2_protocol_options: {initial_stream_window_size: 1048576}}}}`
	members := must(e.Members("m", 1))
	members[0].Handle(serveDownload)
	heading("Member", "Measure", "Stock Envoy", "Ringkeeper", "Times")
	compareDownloads(e, "HTTP/1.1", members, stockWithSmallWindows("lb_policy: RING_HASH"), ringkeeper(""))
	compareDownloads(e, "HTTP/2", members, stockWithSmallWindows(stockHTTP2), ringkeeper("protocol: http2"))
}

// stockWithSmallWindows is stock Envoy with a window of 1 MiB for each client's stream. The default is 16 MiB.
func stockWithSmallWindows(cluster string) proxy {
	return func(e *env, addr string, members []*lab.Member) *lab.Process {
		ip, port, _ := strings.Cut(addr, ":")
		text := fmt.Sprintf(stockEnvoyFile, ip, port, stockRouting, cluster+", load_assignment: {"+envoyEndpoints(members)+"}")
		const line = "                stat_prefix: edge\n"
		const window = "                http2_protocol_options: {initial_stream_window_size: 1048576}\n"
		text = strings.Replace(text, line, line+window, 1)
		envoy := must(e.Envoy(e.ctx, e.tools.Envoy, "stock", text, ""))
		check(lab.Accepting(e.ctx, addr))
		return envoy.Process
	}
}

func compareDownloads(e *env, member string, members []*lab.Member, stock, ours proxy) {
	const rounds = 21
	var addrs [2]string
	var growth [2]float64
	for i, start := range []proxy{stock, ours} {
		addrs[i] = e.Addr()
		growth[i] = unreadGrowth(e, addrs[i], start(e, addrs[i], members).PID())
	}
	row(member, "Growth for 100 unread downloads",
		mebibytes(growth[0]), mebibytes(growth[1]), fmt.Sprintf("%.2f", growth[1]/growth[0]))

	for _, protocol := range []string{"HTTP/1.1", "HTTP/2"} {
		client := downloadClient(protocol == "HTTP/2")
		var speeds [2][]float64
		var ratios []float64
		for round := range rounds { // in turns, so that a change in the machine's speed hits both alike
			for i, addr := range addrs {
				speeds[i] = append(speeds[i], downloadSpeed(e, client, addr))
			}
			ratios = append(ratios, speeds[1][round]/speeds[0][round])
		}
		client.CloseIdleConnections()
		row(member, "Download over "+protocol,
			mebibytes(median(speeds[0]))+"/s", mebibytes(median(speeds[1]))+"/s", fmt.Sprintf("%.2f", median(ratios)))
	}
}

func downloadClient(http2 bool) *http.Transport {
	client := &http.Transport{Protocols: new(http.Protocols)}
	client.Protocols.SetHTTP1(!http2)
	client.Protocols.SetUnencryptedHTTP2(http2)
	return client
}

func beginDownload(e *env, client *http.Transport, addr string) io.ReadCloser {
	request := must(http.NewRequestWithContext(e.ctx, http.MethodGet, "http://"+addr+"/large", nil))
	request.Host = host
	response, err := client.RoundTrip(request)
	check(err)
	if response.StatusCode != http.StatusOK {
		check(fmt.Errorf("a download from %s got %s", addr, response.Status))
	}
	return response.Body
}

// downloadSpeed returns MiB a second.
func downloadSpeed(e *env, client *http.Transport, addr string) float64 {
	start := time.Now()
	body := beginDownload(e, client, addr)
	defer body.Close()
	buffer := make([]byte, 256<<10)
	size := must(io.CopyBuffer(struct{ io.Writer }{io.Discard}, body, buffer)) // Discard's own buffer is 8 KiB
	return float64(size) / (1 << 20) / time.Since(start).Seconds()
}

// unreadGrowth returns by how many MiB a process grows while one HTTP/2
// connection holds 100 downloads that it does not read.
func unreadGrowth(e *env, addr string, pid int) float64 {
	client := downloadClient(true)
	client.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10}
	defer client.CloseIdleConnections()
	before := memory(pid, "VmRSS")
	for range 100 {
		defer beginDownload(e, client, addr).Close()
	}
	peak := before
	for memory(pid, "VmRSS") > peak {
		peak = memory(pid, "VmRSS")
		time.Sleep(time.Second)
	}
	return peak - before
}
