.PHONY: build test test-oldest-envoy lint demo tiers bench envoy varnish compiler

# The oldest Envoy that Ringkeeper supports, and the scenarios that it must pass.
OLDEST_ENVOY := 1.36.2
OLDEST_TESTS := ^Test(Placement|Where|Edit|Restart|AProxy|Unkeyed|LoadCap|OriginLog|URLs|HeaderRules|Ranges|ABusy|Listener|TLS|AccessLog)

build:
	go build -o bin/xds ./cmd/xds

test: envoy compiler varnish
	go test -race ./...

test-oldest-envoy: compiler varnish
	envoy=$$(envoy/install.sh $(OLDEST_ENVOY)) && ENVOY=$$envoy go test -race -run '$(OLDEST_TESTS)' ./e2e

lint:
	go vet ./...
	linter=$$(scripts/golangci-lint.sh) && "$$linter" run --allow-parallel-runners ./...

demo: envoy
	go run ./examples/demo

tiers: envoy varnish
	go run ./examples/tiers

# ONLY names some of the benchmarks, as in `make bench ONLY=placement`.
bench: envoy
	@scripts/need.sh nginx=nginx-light haproxy=haproxy varnishd=varnish
	go run ./bench $(ONLY)

envoy:
	@envoy/install.sh >/dev/null

varnish:
	@scripts/need.sh varnishd=varnish

# The race detector needs a C compiler.
compiler:
	@scripts/need.sh "$$(go env CC | cut -d' ' -f1)=gcc,libc6-dev"
