// Package e2e tests Ringkeeper from the outside: the xds binary, built with the
// race detector, configures real Envoys that carry real requests.
//
// A test calls newScenario, starts members, serves a file made of parts (pool,
// site, listener) and acts on it; the harness_*_test.go files hold those words.
// Every scenario also fails if xds reports a data race, if a process ends
// unasked, or if Envoy rejects an update. A failed one prints all the logs.
//
// Envoy is $ENVOY, else envoy on PATH, else one that envoy/install.sh fetches.
// Under -short every test is skipped.
package e2e
