// Package e2e tests Ringkeeper from the outside: the xds binary, built with the
// race detector, configures real Envoys that carry real requests.
//
// A test calls newScenario, starts members, serves a pool file built from parts
// (pool, site, listener) and acts on it. The harness_*_test.go files hold these
// helpers. Every scenario also fails if xds reports a data race, if a process
// exits unexpectedly, or if Envoy rejects (NACKs) an update. A failed scenario
// prints the logs of all its processes.
//
// There is one barrier, settle. The helpers that edit the file, run a command or
// await a verdict end with it, so a test can assert at once after them. After any
// other change, wait with until for the server to notice, and then settle.
//
// Envoy is $ENVOY, else envoy on PATH, else one that envoy/install.sh fetches.
// Under -short every test is skipped.
package e2e
