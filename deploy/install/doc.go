// Package install tests cellcache as a newcomer gets it: from the .deb, by
// go install, as a library, and by following the README.
//
// A plain go test only checks that each of the README's commands is accounted
// for. The rest runs with make test-install, offline, on a clone of the last
// commit; the README alone is taken from the working tree.
package install
