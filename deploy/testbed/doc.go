// Package testbed tests the Compose files on a real Docker engine, with
// stand-ins for the public images. Its tests have the build tag testbed, and
// make test-testbed runs them.
package testbed
